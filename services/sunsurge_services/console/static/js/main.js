// Shows the page that the address names, and keeps it up to date.
//
// A page is a function from its route to `{ title, body, every }`. It fetches what it needs and
// builds its whole body each time; `every` is the milliseconds until it wants to again.

import { ApiError, request } from "./api.js";
import { h, patch } from "./dom.js";
import { main, showConnection, showSection, showSession } from "./frame.js";
import { rest } from "./pace.js";
import { alarmsPage } from "./pages/alarms.js";
import { eventPage } from "./pages/event.js";
import { eventsPage } from "./pages/events.js";
import { networkPage } from "./pages/network.js";
import { problemPage } from "./pages/problem.js";
import { referencePage } from "./pages/reference.js";
import { signInPage } from "./pages/sign-in.js";
import { stationPage } from "./pages/station.js";
import { currentRoute } from "./router.js";

const PAGES = new Map([
  ["stations", networkPage],
  ["stations/id", stationPage],
  ["events", eventsPage],
  ["events/id", eventPage],
  ["alarms", alarmsPage],
  ["api", referencePage],
]);
const RETRY = 2000;
/** A page rests this many times as long as it took, so a busy server is asked less often. */
const COURTESY = 3;

let turns = 0;
let shown = null;
let admitted = false;

async function load(route) {
  if (!admitted) {
    const session = await request("session");
    showSession(session);
    admitted = session.admitted;
  }
  if (!admitted) return signInPage();
  const page = PAGES.get(route.section + (route.id && "/id"));
  if (!page) throw new ApiError(404, "There is no such page.");
  return page(route);
}

function draw(key, { title, body }) {
  document.title = `${title} · sunsurge`;
  patch(main, h("div", { class: "page", "data-key": key }, body));
  if (shown !== null && shown !== key) {
    scrollTo(0, 0);
    main.focus({ preventScroll: true });
  }
  shown = key;
}

async function follow() {
  const turn = ++turns;
  const wanted = () => turn === turns;
  const route = currentRoute();
  const key = `${route.section}/${route.id}`;
  showSection(route.section);
  while (wanted()) {
    const started = performance.now();
    const view = await load(route).catch((error) => error);
    if (!wanted()) return;
    if (!(view instanceof Error)) {
      draw(key, view);
      showConnection();
    } else if (view.status === 401) {
      admitted = false;
    } else if (shown === key) {
      showConnection(view);
    } else {
      draw(`${key} problem`, problemPage(view));
      showConnection(view.status === 0 ? view : null);
    }
    if (view instanceof Error && !(view instanceof ApiError)) throw view;
    if (view.status === 400 || view.status === 404) return;
    await rest(Math.max(view.every ?? RETRY, COURTESY * (performance.now() - started)), wanted);
  }
}

addEventListener("hashchange", follow);
follow();
