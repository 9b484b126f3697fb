// What surrounds every page: navigation, the state of the connection, and the theme.

import { request } from "./api.js";
import { isPaused, togglePause } from "./pace.js";

const byId = (id) => document.getElementById(id);
const root = document.documentElement;

export const main = document.querySelector("main");

let connected = true;
let lastAnswer = null;

export function showSection(section) {
  for (const link of document.querySelectorAll("nav [data-section]")) {
    link.setAttribute("aria-current", link.dataset.section === section ? "page" : "false");
  }
}

export function showSession({ needs_token, admitted }) {
  byId("sign-out").hidden = !(needs_token && admitted);
}

/** Say that the page is up to date, or with an `error` why it is not. */
export function showConnection(error) {
  connected = error?.status !== 0;
  let text = error?.message ?? "";
  if (!error) lastAnswer = new Date();
  else if (!connected) {
    const since = lastAnswer?.toLocaleTimeString([], { timeZoneName: "short" });
    text = `Disconnected. ${since ? `This is what was known at ${since}. ` : ""}Trying again.`;
  }
  if (byId("notice").textContent !== text) byId("notice").textContent = text;
  byId("notice").hidden = !error;
  main.classList.toggle("stale", Boolean(error));
  showPulse();
}

function showPulse() {
  const state = isPaused() ? "Paused" : connected ? "Live" : "Offline";
  byId("pulse").textContent = byId("pulse").dataset.state = state;
}

byId("pulse").onclick = () => {
  togglePause();
  showPulse();
};

byId("skip").onclick = () => main.focus();

byId("sign-out").onclick = () =>
  request("session", { method: "DELETE" }).then(() => location.reload(), showConnection);

byId("theme").onclick = () => {
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  const theme = (root.dataset.theme || system) === "dark" ? "light" : "dark";
  root.dataset.theme = theme === system ? "" : theme;
  stored((storage) => storage.setItem("theme", root.dataset.theme));
};

root.dataset.theme = stored((storage) => storage.getItem("theme")) ?? "";

/** A browser that blocks storage throws on any use of it. */
function stored(use) {
  try {
    return use(localStorage);
  } catch {
    return null;
  }
}
