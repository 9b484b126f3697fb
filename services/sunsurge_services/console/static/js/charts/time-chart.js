// A station's panels on one time axis, with a cursor that reads them all.

import { h, patch, svg } from "../dom.js";
import { SKIES, duration, quantity } from "../format.js";
import { DAY, stamp } from "../time.js";
import { bottomAxis, extent, scale, timeTicks, valueAxis, valueTicks } from "./axes.js";
import { Drawing } from "./drawing.js";
import { LANE, eventLane } from "./event-lane.js";
import { listen } from "./gestures.js";
import { panelsOf } from "./panels.js";
import { nearest, path } from "./paths.js";
import { bounded } from "./range.js";

const LEFT = 42;
const SETTLE = 200;
const KEYS =
  "Arrow keys read one value after another, and with Shift move in time." +
  " Plus and minus zoom. P goes to the peak.";

/** Its model is `{ chart, station, range, chosen, onrange }`; `chosen` is an event's id. */
class TimeChart extends Drawing {
  cursor = null;
  #selection = null;
  #panels = [];
  /** A range that is drawn at once from the data at hand, while its own are on their way. */
  #preview = null;
  #timer = null;

  connectedCallback() {
    listen(this);
    super.connectedCallback();
  }

  disconnectedCallback() {
    clearTimeout(this.#timer);
    super.disconnectedCallback();
  }

  get range() {
    return this.#preview?.range ?? this.model.range;
  }

  get #track() {
    return this.model.chart.tracks[0];
  }

  get #x() {
    return scale(...this.range, LEFT, this.width);
  }

  timeAt({ clientX }) {
    const share = (clientX - this.getBoundingClientRect().left - LEFT) / (this.width - LEFT);
    const [start, end] = this.range;
    return start + Math.min(Math.max(share, 0), 1) * (end - start);
  }

  show(range) {
    range = bounded(range, this.#track.step_ms);
    this.#preview = { range };
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      this.#preview.replaces = this.model;
      this.model.onrange(range);
    }, SETTLE);
    this.draw();
  }

  select(range) {
    this.#selection = range;
    this.#drawCursor();
  }

  /** Put the cursor on the row nearest to `time`, or with null take it away. */
  point(time) {
    const row = time == null ? -1 : this.#rowAt(this.#panels[0], time);
    this.cursor = this.#track.time_ms[row] ?? time;
    this.#drawCursor();
  }

  step(way) {
    const [start, end] = this.range;
    const times = this.#track.time_ms.filter((time) => start <= time && time <= end);
    if (way < 0) times.reverse();
    const beyond = (time) => this.cursor == null || way * (time - this.cursor) > 0;
    this.point(times.find(beyond) ?? this.cursor);
  }

  pointAtPeak() {
    this.point(this.#peak().time);
  }

  draw() {
    if (this.#preview?.replaces && this.#preview.replaces !== this.model) this.#preview = null;
    const x = this.#x;
    const ticks = timeTicks(...this.range, (this.width - LEFT) / 85, this.model.station.zone);
    this.#panels = panelsOf(this.model);
    patch(this, [this.#panels.map((panel) => this.#panel(panel, x, ticks)), legend()]);
    this.#drawCursor();
  }

  /** `inside` is cut off at the axis. */
  #plot(height, outside, inside, attributes) {
    const box = { x: LEFT, width: this.width - LEFT, height };
    const viewBox = `${LEFT} 0 ${box.width} ${height}`;
    return svg("svg", { height, ...attributes }, outside, svg("svg", { ...box, viewBox }, inside));
  }

  #panel(panel, x, ticks) {
    const { id, title, height, range, limits, key = [] } = panel;
    const y = scale(...range, height - 5, 3);
    const limit = ([value, label]) => [
      path("limit", `M${LEFT},${y(value)}H${this.width}`),
      label && svg("text", { class: "label", x: LEFT + 6, y: y(value) - 5 }, label),
    ];
    const inside = [
      id === "gti" && this.#provisional(x, height),
      path("grid", ticks.map(([time]) => `M${Math.round(x(time)) + 0.5},0V${height}`).join("")),
      svg("g", { class: "marks" }, panel.draw(x, y)),
      limits.map(limit),
      path("selection", "", { "data-key": "selection" }),
      path("cursor", "", { "data-key": "cursor" }),
    ];
    const axis = valueAxis(valueTicks(...range, height / 45 + 1.5), y, LEFT, this.width);
    const keys = key.map((label, index) => h("span", { class: `key series-${index}` }, label));
    return h(
      "div",
      { class: `panel ${id}`, "data-key": id },
      h("p", null, h("b", null, title), keys, h("span", { class: "reading" })),
      id === "gti" && this.#lane(x),
      this.#plot(height, axis, inside, { "aria-hidden": "true" }),
      (id === "gti" || panel === this.#panels.at(-1)) &&
        svg("svg", { height: 22, "aria-hidden": "true" }, bottomAxis(ticks, x, 0, this.width)),
    );
  }

  #lane(x) {
    const { chart, station, chosen } = this.model;
    return this.#plot(LANE, null, eventLane(chart.events, x, station.zone, chosen));
  }

  #provisional(x, height) {
    const from = this.model.chart.provisional_from_ms;
    if (from == null) return null;
    const left = Math.max(x(from), LEFT);
    return [
      path("provisional", `M${left},${height - 2}H${this.width}`),
      this.width - left > 80 &&
        svg(
          "text",
          { class: "label", x: this.width - 6, y: height - 12, "text-anchor": "end" },
          "Provisional",
        ),
    ];
  }

  #rowAt({ times, step }, time) {
    const [start, end] = this.range;
    return nearest(times, time, Math.max(step, this.model.chart.bin_ms, (end - start) / 200));
  }

  #peak() {
    const { time_ms, high } = this.#track;
    const value = extent(high.gti)[1];
    return { value, time: time_ms[high.gti?.indexOf(value)] };
  }

  #drawCursor() {
    const x = this.#x;
    const [from, to] = this.#selection?.map(x) ?? [];
    const set = (kind, d) =>
      this.querySelectorAll(kind).forEach((each) => each.setAttribute("d", d));
    set(".cursor", this.cursor == null ? "" : `M${x(this.cursor)},0V999`);
    set(".selection", this.#selection ? `M${from},0H${to}V999H${from}Z` : "");
    const readings = this.querySelectorAll(".reading");
    this.#panels.forEach((panel, index) => {
      const row = this.cursor == null ? -1 : this.#rowAt(panel, this.cursor);
      readings[index].textContent = row < 0 ? "" : panel.read(row);
    });
    const { zone } = this.model.station;
    const pointing = this.cursor != null;
    const when = pointing && stamp(Math.round(this.cursor), zone);
    patch(
      readings[0],
      pointing ? [when, " · ", readings[0].textContent || "No sample"] : this.#summary(),
    );
    readings[0].ariaLive = pointing ? "polite" : "off";
  }

  #summary() {
    const { chart, station } = this.model;
    const { value, time } = this.#peak();
    if (!this.#track.time_ms.length) return "No samples in this range.";
    const detail =
      chart.bin_ms > this.#track.step_ms
        ? `Highest and lowest of each ${duration(chart.bin_ms / 1000)}`
        : "Every sample";
    return time == null
      ? detail
      : `Peak ${quantity(value, "W/m2")} at ${stamp(time, station.zone)} · ${detail}`;
  }
}

function legend() {
  const keys = [
    ...Object.entries(SKIES).map(([code, name]) => [`sky-${code}`, name]),
    ["clear-sky", "Clear-sky GTI*"],
    ["OI", "OI event"],
    ["EOI", "Extreme event"],
    ["flags", "Flagged"],
  ];
  return h(
    "p",
    { class: "legend" },
    keys.map(([kind, name]) => h("span", { class: `key ${kind}` }, name)),
  );
}

customElements.define("time-chart", TimeChart);

export const timeChart = (model) =>
  h("time-chart", { model, tabindex: 0, role: "application", "aria-label": `Chart. ${KEYS}` });

/** How many bins to ask for. Beyond some months they are whole days, as nights would be clutter. */
export function pointsFor([start, end]) {
  const pixels = Math.min(Math.max(innerWidth - 100, 300), 1200);
  const days = (end - start) / DAY;
  return Math.ceil(days > pixels / 8 ? Math.min(days + 1, pixels) : pixels);
}
