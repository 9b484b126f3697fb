// The pieces that pages are laid out from.

import { apiUrl } from "../api.js";
import { h } from "../dom.js";
import { changed } from "../router.js";

export const heading = (title, subtitle, ...actions) =>
  h(
    "header",
    { class: "heading" },
    h("div", null, h("h1", null, title), subtitle && h("p", null, subtitle)),
    h("div", { class: "row" }, actions),
  );

export const card = (title, action, ...body) =>
  h(
    "section",
    { class: "card", "data-key": title },
    h("header", null, h("h2", null, title), h("div", { class: "row" }, action)),
    body,
  );

export const empty = (...text) => h("p", { class: "empty" }, text);

export const note = (...text) => h("p", { class: "note" }, text);

/** Each figure is a label, a value and perhaps a remark. */
export const figures = (...list) =>
  h(
    "dl",
    { class: "figures" },
    list
      .filter(Boolean)
      .map(([label, value, remark]) =>
        h(
          "div",
          null,
          h("dt", null, label),
          h("dd", null, value, remark && h("small", null, remark)),
        ),
      ),
  );

export const button = (text, href, attributes) =>
  h("a", { class: "button", href, ...attributes }, text);

export const exportLinks = (label, table, query) =>
  h(
    "div",
    { class: "group", role: "group", "aria-label": label },
    h("span", null, label),
    ["CSV", "Parquet"].map((format) =>
      button(format, apiUrl(`export/${table}.${format.toLowerCase()}`, query), { download: true }),
    ),
  );

export const pager = (after, next) =>
  Boolean(after || next) &&
  h(
    "nav",
    { class: "row pager", "aria-label": "More rows" },
    after && button("First page", changed({ after: null }), { "data-key": "first" }),
    next && button("Next page", changed({ after: next }), { onclick: () => scrollTo(0, 0) }),
  );
