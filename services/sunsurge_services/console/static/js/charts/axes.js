// Scales, and round places for ticks.

import { svg } from "../dom.js";
import { number } from "../format.js";
import { DAY, HOUR, MINUTE, SECOND, fromWall, iso, toWall } from "../time.js";

const STEPS = [
  ...[1, 2, 5, 10, 20, 50, 100, 200, 500],
  ...[1, 2, 5, 10, 15, 30].map((count) => count * SECOND),
  ...[1, 2, 5, 10, 15, 30].map((count) => count * MINUTE),
  ...[1, 2, 3, 6, 12].map((count) => count * HOUR),
  ...[1, 2, 7, 14].map((count) => count * DAY),
];
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

/** The function that takes `low` to `from` and `high` to `to`, to a tenth of a pixel. */
export const scale = (low, high, from, to) => (value) =>
  Math.round(10 * (from + ((value - low) / (high - low)) * (to - from))) / 10;

/** The lowest and the highest of the numbers in some lists. */
export function extent(...lists) {
  const values = lists.flat().filter(Number.isFinite);
  return [
    values.reduce((least, value) => Math.min(least, value), Infinity),
    values.reduce((most, value) => Math.max(most, value), -Infinity),
  ];
}

/** At most about `count` round values from `low` to `high`, each with its label. */
export function valueTicks(low, high, count) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((each) => each * power >= rough * 0.999);
  const decimals = Math.max(0, Math.ceil(-Math.log10(step) - 1e-9));
  const ticks = [];
  for (let index = Math.ceil(low / step); index * step <= high; index++) {
    ticks.push([index * step, number(index * step, decimals)]);
  }
  return ticks;
}

/** At most about `count` instants that are round on the zone's clock, each with its label. */
export function timeTicks(start, end, count, zone) {
  const [first, last] = [toWall(start, zone), toWall(end, zone)];
  const rough = (end - start) / count;
  const step = STEPS.find((each) => each >= rough);
  const ticks = step ? evenTicks(first, last, step) : monthTicks(first, last, rough / (30.4 * DAY));
  return ticks
    .map(([wall, label]) => [fromWall(wall, zone), label, wall])
    .filter(([time, , wall]) => start <= time && time <= end && toWall(time, zone) === wall);
}

function evenTicks(first, last, step) {
  const ticks = [];
  for (let wall = Math.ceil(first / step) * step; wall <= last; wall += step) {
    const date = new Date(wall);
    const clock = iso(wall).slice(11, step < MINUTE ? -1 : 16);
    ticks.push([wall, wall % DAY ? clock : `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`]);
  }
  return ticks;
}

function monthTicks(first, last, rough) {
  const step = [1, 2, 3, 6].find((each) => each >= rough) ?? 12 * Math.ceil(rough / 12);
  const year = new Date(first).getUTCFullYear();
  const ticks = [];
  for (let month = 0; Date.UTC(year, month) <= last; month += step) {
    ticks.push([Date.UTC(year, month), month % 12 ? MONTHS[month % 12] : `${year + month / 12}`]);
  }
  return ticks;
}

/** Level lines across a plot, labelled at their left. */
export const valueAxis = (ticks, y, left, right) =>
  ticks.map(([value, label]) => [
    svg("path", { class: "grid", d: `M${left},${Math.round(y(value)) + 0.5}H${right}` }),
    svg("text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, label),
  ]);

/** Labels under a plot. One that would run off its right edge is left out. */
export const bottomAxis = (ticks, x, top, right) =>
  ticks
    .filter(([value, label]) => x(value) + 3.5 * label.length < right + 6)
    .map(([value, label]) =>
      svg("text", { x: x(value), y: top + 16, "text-anchor": "middle" }, label),
    );
