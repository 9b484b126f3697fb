// Moving and zooming a range of time, `[start, end]`.

import { DAY, SECOND } from "../time.js";

const EARLIEST = Date.UTC(1900, 0, 2);
const LATEST = Date.UTC(2199, 11, 30);
const LONGEST = 40 * 366 * DAY;

/** The nearest range that the API takes, and that holds a few samples `step` apart. */
export function bounded([start, end], step) {
  const length = Math.min(Math.max(end - start, 5 * step), LONGEST);
  const first = Math.min(Math.max((start + end - length) / 2, EARLIEST), LATEST - length);
  const unit = length > 20 * SECOND ? SECOND : 1;
  return [first, first + length].map((time) => Math.round(time / unit) * unit);
}

export const zoomed = ([start, end], factor, about = (start + end) / 2) => [
  about - (about - start) * factor,
  about + (end - about) * factor,
];

export const moved = ([start, end], share) =>
  [start, end].map((time) => time + share * (end - start));

export const centred = ([start, end], time) =>
  time == null ? [start, end] : [time - (end - start) / 2, time + (end - start) / 2];
