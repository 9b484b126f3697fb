// A station's panels on one time axis, with a cursor that reads them all.

import { h, patch } from "../dom.js";
import { duration, quantity } from "../format.js";
import { DAY, stamp } from "../time.js";
import { extent, scale, timeTicks } from "./axes.js";
import { Drawing } from "./drawing.js";
import { listen } from "./gestures.js";
import { panelsOf } from "./panels.js";
import { nearest } from "./paths.js";
import { LEFT, plots } from "./plots.js";
import { bounded } from "./range.js";

const RIGHT = 4;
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

  /** The range out to whole bins, or a peak at its very edge could fall outside. */
  get #drawn() {
    const [start, end] = this.range;
    const bin = this.#preview ? 1 : this.model.chart.bin_ms;
    return [Math.floor(start / bin) * bin, Math.ceil(end / bin) * bin];
  }

  get #x() {
    return scale(...this.#drawn, LEFT, this.width - RIGHT);
  }

  timeAt({ clientX }) {
    const share =
      (clientX - this.getBoundingClientRect().left - LEFT) / (this.width - RIGHT - LEFT);
    const [start, end] = this.#drawn;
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
    const [start, end] = this.#drawn;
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
    const count = Math.max((this.width - LEFT) / 85, 4.5);
    const ticks = timeTicks(...this.#drawn, count, this.model.station.zone);
    this.#panels = panelsOf(this.model);
    patch(this, plots(this.model, this.#panels, { x: this.#x, width: this.width, ticks }));
    this.#drawCursor();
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

customElements.define("time-chart", TimeChart);

export const timeChart = (model) =>
  h("time-chart", { model, tabindex: 0, role: "application", "aria-label": `Chart. ${KEYS}` });

/** How many bins to ask for. Beyond some months they are whole days, as nights would be clutter. */
export function pointsFor([start, end]) {
  const pixels = Math.min(Math.max(innerWidth - 100, 300), 1200);
  const days = (end - start) / DAY;
  return Math.ceil(days > pixels / 8 ? Math.min(days + 1, pixels) : pixels);
}
