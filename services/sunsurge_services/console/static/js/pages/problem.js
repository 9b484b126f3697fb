// In place of a page that could not be had.

import { h } from "../dom.js";
import { button, empty, heading } from "../parts/blocks.js";
import { address } from "../router.js";

const TITLES = { 0: "Disconnected", 400: "That address has a mistake", 404: "Not found" };

export function problemPage({ status, message }) {
  const title = TITLES[status] ?? "Not available";
  const body = [
    heading(title, null, button("Go to the network", address(""))),
    h("div", { class: "card" }, empty(message)),
  ];
  return { title, body };
}
