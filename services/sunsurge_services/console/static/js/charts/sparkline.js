import { svg } from "../dom.js";
import { extent, scale } from "./axes.js";
import { skyCurve } from "./irradiance.js";

const [WIDTH, HEIGHT] = [200, 44];

export function sparkline(id, { tracks: [track], start_ms, end_ms, bin_ms }) {
  const x = scale(start_ms, end_ms, 0, WIDTH);
  const y = scale(0, extent([100], track.high.gti, track.high.gti_star)[1], HEIGHT, 2);
  return svg(
    "svg",
    {
      class: "sparkline",
      viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
      preserveAspectRatio: "none",
      "aria-hidden": "true",
    },
    skyCurve(track, bin_ms, x, y, `spark-${id}`),
  );
}
