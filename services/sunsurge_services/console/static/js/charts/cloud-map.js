// Cloud optical depth around a station, with north at the top.

import { h, svg } from "../dom.js";
import { number } from "../format.js";

const CELL = 20;
/** The least depth of each shade after the first, which is clear sky. */
const SHADES = [Number.MIN_VALUE, 3, 10, 30];
const NAMES = ["Clear", "< 3", "3–10", "10–30", "≥ 30"];

const shade = (cod) => (cod == null ? "unknown" : SHADES.filter((least) => cod >= least).length);

export function cloudMap({ cod: rows, cell_km }) {
  const size = rows.length * CELL;
  const cell = (cod, row, column) => {
    const [x, y] = [column * CELL, row * CELL];
    return [
      svg(
        "rect",
        { class: `cod-${shade(cod)}`, x, y, width: CELL, height: CELL },
        svg("title", null, cod == null ? "Unknown" : `Optical depth ${number(cod, 1)}`),
      ),
      cod == null && svg("text", { x: x + CELL / 2, y: y + 14, "text-anchor": "middle" }, "?"),
    ];
  };
  const across = `${number(rows.length * cell_km)} km across, north at the top. The ring is the station.`;
  return h(
    "figure",
    { class: "cloud-map" },
    svg(
      "svg",
      { viewBox: `0 0 ${size} ${size}`, role: "img", "aria-label": "Map of cloud optical depth" },
      rows.map((cells, row) => cells.map((cod, column) => cell(cod, row, column))),
      svg("circle", { cx: size / 2, cy: size / 2, r: 5 }),
    ),
    h(
      "figcaption",
      null,
      h(
        "p",
        { class: "legend" },
        NAMES.map((name, index) => h("span", { class: `key cod-${index}` }, name)),
      ),
      across,
    ),
  );
}
