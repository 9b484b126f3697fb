// An event's spectrum over the clear sky's, and under them their ratio.

import { h, patch, svg } from "../dom.js";
import { bottomAxis, extent, scale, valueAxis, valueTicks } from "./axes.js";
import { Drawing } from "./drawing.js";
import { path } from "./paths.js";

const LEFT = 42;
/** Where the clear sky has less than this share of its peak, the ratio is mostly noise. */
const FAINT = 0.1;
const CLEAR = { measured: "Clear sky of the same day", modelled: "Clear sky, modelled" };

class SpectrumChart extends Drawing {
  draw() {
    const { wavelength, values, clear, clear_source } = this.model;
    const x = scale(wavelength[0], wavelength.at(-1), LEFT, this.width);
    const faint = FAINT * extent(clear)[1];
    const ratio = values.map((value, row) =>
      value != null && clear[row] > faint ? value / clear[row] : null,
    );
    const line = (column, y) =>
      column
        .map((value, row) =>
          value == null
            ? ""
            : `${column[row - 1] == null ? "M" : "L"}${x(wavelength[row])},${y(value)}`,
        )
        .join("");
    const plot = (label, height, [least, most], lines) => {
      const y = scale(least, most * 1.05, height - 5, 3);
      return svg(
        "svg",
        { height, role: "img", "aria-label": label },
        valueAxis(valueTicks(least, most * 1.05, height / 70 + 3), y, LEFT, this.width),
        lines.map(([kind, column]) => path(kind, line(column, y))),
      );
    };
    const ticks = valueTicks(wavelength[0], wavelength.at(-1), this.width / 80);
    const labelled = ticks.map(([value, label]) => [value, `${label} nm`]);
    const keys = [
      h("span", { class: "key line sky-OI" }, "Event"),
      h("span", { class: "key clear-sky" }, CLEAR[clear_source]),
    ];
    patch(
      this,
      h(
        "div",
        { class: "panel" },
        h("p", null, h("b", null, "W/m²/nm"), keys),
        plot("The event's spectrum and the clear sky's", 190, extent([0, 0.1], values, clear), [
          ["clear-sky", clear],
          ["line sky-OI", values],
        ]),
        h("p", null, h("b", null, "Event ÷ clear sky")),
        plot("Their ratio", 76, extent([0.95, 1.1], ratio), [["line", ratio]]),
        svg("svg", { height: 22, "aria-hidden": "true" }, bottomAxis(labelled, x, 0, this.width)),
      ),
    );
  }
}

customElements.define("spectrum-chart", SpectrumChart);

export const spectrumChart = (model) => h("spectrum-chart", { model });
