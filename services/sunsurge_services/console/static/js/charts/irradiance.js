// The main panel: GTI against GTI*, coloured by sky class.

import { svg } from "../dom.js";
import { SKIES, number, words } from "../format.js";
import { extent } from "./axes.js";
import { path, pen } from "./paths.js";

const CROSS = "m-3,-3l6,6m0,-6l-6,6";
/** A flagged value beyond these is drawn at the edge, lest a 9999 flatten the real curve. */
const PLAUSIBLE = [-100, 2500];

const plausible = (value) => value && Math.min(Math.max(value, PLAUSIBLE[0]), PLAUSIBLE[1]);

/** `id` must be unique in the page. */
export function skyCurve(track, bin, x, y, id) {
  const { low, high, sky } = track;
  if (!high.gti) return [];
  const draw = pen(track, bin, x, y);
  const line = draw.line(high.gti);
  const area = draw.between(
    high.gti.map(() => 0),
    high.gti,
  );
  const base = high.gti.map((gti, row) => Math.min(gti, high.gti_star[row] ?? gti));
  const inClass = (code) => [
    svg(
      "clipPath",
      { id: `${id}-${code}` },
      path(
        null,
        draw.strips((row) => sky[row] === code),
      ),
    ),
    svg(
      "g",
      { class: `sky-${code || "none"}`, "clip-path": `url(#${id}-${code})` },
      path("area", area),
      code === "OI" && path("excess", draw.between(base, high.gti)),
      path("line", line),
      draw.sparse && path("dots", draw.marks(high.gti, "h0")),
    ),
  ];
  const flagged = [low, high].map((side) => draw.marks(side.gti_flagged.map(plausible), CROSS));
  return [
    path("spread", draw.between(low.gti, high.gti)),
    ["", "Clo", "CS", "OI"].map(inClass),
    path("clear-sky", draw.line(high.gti_star)),
    path("flags", flagged.join("")),
  ];
}

export function irradiancePanel({ chart, station }) {
  const [track] = chart.tracks;
  const { low, high } = track;
  const constant = station.limits.eoi_irradiance;
  const flagged = [low.gti_flagged ?? [], high.gti_flagged ?? []].flat().map(plausible);
  const [least, most] = extent([0, constant], low.gti, high.gti, high.gti_star, flagged);
  return {
    id: "gti",
    title: "GTI, W/m²",
    height: 290,
    range: [least, most * 1.06],
    limits: [[constant, `Solar constant ${number(constant)}`]],
    times: track.time_ms,
    step: track.step_ms,
    draw: (x, y) => skyCurve(track, chart.bin_ms, x, y, "sky"),
    read: (row) =>
      [
        high.gti[row] != null && `GTI ${span(low.gti[row], high.gti[row], 1)}`,
        `GTI* ${number(high.gti_star[row])}`,
        SKIES[track.sky[row]],
        track.quality[row] &&
          `Flagged: ${words(track.quality[row])} ${number(high.gti_flagged[row], 1)}`,
      ]
        .filter(Boolean)
        .join(" · "),
  };
}

/** A bin's value, or its lowest and highest. */
export function span(low, high, decimals) {
  const [first, last] = [number(low, decimals), number(high, decimals)];
  return first === last ? first : `${first} to ${last}`;
}
