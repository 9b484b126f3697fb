// The range of a station's chart: how the address gives it, and the buttons that change it.
//
// `start` and `end` fix a range. Without them it is the last `span` seconds, and follows the data.

import { bounded, moved, zoomed } from "../charts/range.js";
import { h } from "../dom.js";
import { changed, go } from "../router.js";
import { DAY, HOUR, MINUTE, SECOND, dateOf, iso, midnight } from "../time.js";
import { button } from "./blocks.js";
import { dateInput } from "./filters.js";

const SPANS = [
  ["10 min", 10 * MINUTE],
  ["Hour", HOUR],
  ["6 h", 6 * HOUR],
  ["Day", DAY],
  ["Week", 7 * DAY],
  ["Month", 31 * DAY],
  ["Year", 366 * DAY],
];

export function chosenRange(query, sensor) {
  const step = sensor.step_s * SECOND;
  const fixed = [query.start, query.end].map(Date.parse);
  if (fixed[0] < fixed[1]) return { range: bounded(fixed, step), following: false };
  const end = sensor.last
    ? Date.parse(sensor.last) + Math.min(step, SECOND)
    : Math.ceil(Date.now() / MINUTE) * MINUTE;
  const wanted = Math.max(Math.min(end - Date.parse(sensor.first) || 0, DAY), 30 * step);
  const [, fitting] = SPANS.find(([, span]) => span >= wanted) ?? SPANS.at(-1);
  const span = Number(query.span) > 0 ? Math.min(query.span * SECOND, 40 * 366 * DAY) : fitting;
  return { range: [end - Math.round(Math.max(span, 5 * step)), end], following: true };
}

export const rangeQuery = ([start, end]) => ({ start: iso(start), end: iso(end), span: null });

export function rangeBar({ range, following }, sensor, zone) {
  const length = range[1] - range[0];
  const fixed = (next) => changed(rangeQuery(bounded(next, sensor.step_s * SECOND)));
  const newest = (span) => changed({ start: null, end: null, span: span / SECOND });
  const zoom = (factor) => (following ? newest(length * factor) : fixed(zoomed(range, factor)));
  const icon = (text, label, href) => button(text, href, { "aria-label": label, title: label });
  const preset = ([label, span]) =>
    button(label, following ? newest(span) : fixed(zoomed(range, span / length)), {
      "aria-current": span === length && "true",
    });
  const pickDay = ({ target }) => {
    if (target.value && target.checkValidity()) {
      go(fixed([0, 1].map((days) => midnight(target.value, zone, days))));
    }
  };
  return h(
    "div",
    { class: "row range-bar" },
    h("div", { class: "group", role: "group", "aria-label": "Length" }, SPANS.map(preset)),
    h(
      "div",
      { class: "group", role: "group", "aria-label": "Move and zoom" },
      icon("‹", "Earlier", fixed(moved(range, -1))),
      icon("−", "Zoom out", zoom(2)),
      icon("+", "Zoom in", zoom(1 / 2)),
      icon("›", "Later", fixed(moved(range, 1))),
    ),
    dateInput({ "aria-label": "Show a day", value: dateOf(range[1] - 1, zone), onchange: pickDay }),
    button("Follow live", following ? fixed(range) : newest(length), {
      "aria-current": following && "true",
    }),
  );
}
