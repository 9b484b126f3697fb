// The panels of a station's chart. One is left out if the station has nothing to put in it.
//
// A panel has a `title`, a `height`, the `range` of its values and labelled `limits`. `draw(x, y)`
// gives its marks, and `read(row)` puts into words the row of its `times` under the cursor.

import { number } from "../format.js";
import { MINUTE } from "../time.js";
import { extent } from "./axes.js";
import { irradiancePanel, span } from "./irradiance.js";
import { path, pen } from "./paths.js";

const THICK_COD = 3;
const HEIGHT = 76;

export function panelsOf(model) {
  const { chart, station } = model;
  const { oi_k_star, cloudy_k_star } = station.limits;
  return [
    irradiancePanel(model),
    linePanel(chart, {
      id: "k-star",
      title: "k*",
      series: [{ track: chart.tracks[0], column: "k_star" }],
      decimals: 2,
      reaches: [0, 1.2],
      limits: [[oi_k_star, `Clear from ${cloudy_k_star} to ${oi_k_star}`], [cloudy_k_star]],
    }),
    linePanel(chart, { id: "ape", title: "APE, eV", series: [{ column: "ape" }], decimals: 3 }),
    cloudPanel(chart),
    plantPanel(chart, station.limits),
  ].filter(Boolean);
}

/** Each series is a `column` of a `track`, which left out is the first that has it. */
function linePanel(chart, { series, decimals = 0, reaches = [], limits = [], ...panel }) {
  const lines = series.flatMap(({ column, track, label, factor = 1 }) => {
    track ??= chart.tracks.find(({ high }) => high[column]);
    const side = (values) => values[column].map((value) => value && value * factor);
    return track?.high[column]
      ? { track, label, low: side(track.low), high: side(track.high) }
      : [];
  });
  const values = lines.flatMap(({ low, high }) => [low, high]);
  const [least, most] = extent(reaches, ...values);
  if (!lines.length || least > most) return null;
  const margin = (most - least) * 0.1 || 10 ** (1 - decimals);
  const marks = (x, y, { track, low, high }, index) => {
    const draw = pen(track, chart.bin_ms, x, y);
    return [
      path(`spread series-${index}`, draw.between(low, high)),
      path(`line series-${index}`, draw.line(high)),
      draw.sparse && path(`dots series-${index}`, draw.marks(high, "h0")),
    ];
  };
  const reading = ({ label = "", low, high }, row) =>
    `${label} ${span(low[row], high[row], decimals)}`.trim();
  return {
    ...panel,
    height: HEIGHT,
    range: [least && least - margin, most + margin],
    limits,
    key: lines.map(({ label }) => label).filter(Boolean),
    times: lines[0].track.time_ms,
    step: lines[0].track.step_ms,
    draw: (x, y) => lines.map((line, index) => marks(x, y, line, index)),
    read: (row) => lines.map((line) => reading(line, row)).join(" · "),
  };
}

function cloudPanel({ cod }) {
  if (!cod.length) return null;
  const highest = extent(
    [2 * THICK_COD],
    cod.map(([, , high]) => high),
  )[1];
  const each = (draw) => cod.map(draw).join("");
  return {
    id: "cod",
    title: "Cloud optical depth",
    height: HEIGHT,
    range: [-0.06 * highest, 1.1 * highest],
    limits: [[THICK_COD, `Thick from ${number(THICK_COD)}`]],
    times: cod.map(([time]) => time),
    step: 10 * MINUTE,
    draw: (x, y) => [
      path(
        "stems",
        each(([time, , high]) => `M${x(time)},${y(0)}V${y(high)}`),
      ),
      cod.length < 150 &&
        path(
          "dots",
          each(([time, , high]) => `M${x(time)},${y(high)}h0`),
        ),
    ],
    read: (row) => span(cod[row][1], cod[row][2], 1),
  };
}

function plantPanel(chart, { fuse_load, input_current }) {
  const series = [
    fuse_load && { column: "fuse_load", label: "Fuse", factor: 100 / fuse_load },
    input_current && { column: "input_current", label: "Inverter", factor: 100 / input_current },
  ].filter(Boolean);
  const panel = series.length
    ? { title: "Plant load (estimated), % of limit", series, reaches: [0, 100], limits: [[100]] }
    : { title: "DC power (estimated), W", series: [{ column: "dc_power" }], reaches: [0] };
  return linePanel(chart, { id: "plant", ...panel });
}
