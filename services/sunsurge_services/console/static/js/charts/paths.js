// The outlines of a track: one sensor's bins, as the API's chart gives them.

import { svg } from "../dom.js";

export const path = (kind, d, attributes) => svg("path", { class: kind, d, ...attributes });

/** The stretches of rows that all have `values` and no gap between them. Lines join only these. */
function runs(track, bin, values) {
  const time = track.time_ms;
  const found = [];
  values.forEach((value, row) => {
    if (value == null) return;
    // A bin's stamp may lie anywhere in it, so only an empty bin can show a gap.
    const neighbours = Math.floor(time[row] / bin) - Math.floor(time[row - 1] / bin) === 1;
    const joined = neighbours || time[row] - time[row - 1] <= 1.5 * track.step_ms;
    if (joined && values[row - 1] != null) found.at(-1).push(row);
    else found.push([row]);
  });
  return found;
}

/** Draws the columns of one track against the scales `x` and `y`. */
export function pen(track, bin, x, y) {
  const across = track.time_ms.map(x);
  const points = (rows, values) => rows.map((row) => `${across[row]},${y(values[row])}`).join("L");
  const each = (values, draw) => runs(track, bin, values).map(draw).join("");
  return {
    /** A point on its own is a line of no length, which a round cap shows. */
    line: (values) => each(values, (rows) => `M${points(rows, values)}h0`),
    between: (lows, highs) =>
      each(highs, (rows) => `M${points(rows, highs)}L${points([...rows].reverse(), lows)}Z`),
    marks: (values, shape) =>
      values
        .map((value, row) => (value == null ? "" : `M${across[row]},${y(value)}${shape}`))
        .join(""),
    /** The upright strips that are nearer to a `chosen` row than to any other. */
    strips(chosen) {
      const edge = (row) => (across[row - 1] + across[row]) / 2;
      let d = "";
      for (let row = 0; row < across.length; row++) {
        if (!chosen(row)) continue;
        const left = row ? edge(row) : across[0] - 9;
        while (row + 1 < across.length && chosen(row + 1)) row++;
        const right = row + 1 < across.length ? edge(row + 1) : across[row] + 9;
        d += `M${left},0H${right}V999H${left}Z`;
      }
      return d;
    },
    /** Whether the rows are far enough apart to be shown one by one. */
    sparse: x(track.time_ms[0] + Math.max(bin, track.step_ms)) - across[0] > 6,
  };
}

/** The row whose time is nearest to `time`, or -1 if none is within `reach`. */
export function nearest(times, time, reach) {
  let best = -1;
  times.forEach((each, row) => {
    if (Math.abs(each - time) <= reach) [best, reach] = [row, Math.abs(each - time)];
  });
  return best;
}
