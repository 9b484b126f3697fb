// The strip above a chart, in which each event is a link: a bar, and a diamond if it is extreme.

import { svg } from "../dom.js";
import { quantity } from "../format.js";
import { address } from "../router.js";
import { stamp } from "../time.js";
import { path } from "./paths.js";

export const LANE = 22;

export function eventLane(events, x, zone, chosen) {
  const mark = ({ id, kind, start_ms, end_ms, peak, peak_ms }) => {
    const left = Math.min(x(start_ms), x(peak_ms) - 1.5);
    const right = Math.max(x(end_ms), x(peak_ms) + 1.5);
    return svg(
      "a",
      {
        class: `event ${kind}${id === chosen ? " chosen" : ""}`,
        href: address("events", id),
        // The table under the chart has the same links, in fewer presses of Tab.
        tabindex: -1,
        "data-key": id,
      },
      svg("title", null, `${kind} event, ${quantity(peak, "W/m2")}, ${stamp(peak_ms, zone)}`),
      kind === "EOI"
        ? path(null, `M${x(peak_ms)},1l5,5.5l-5,5.5l-5,-5.5Z`)
        : path(null, `M${left},14H${right}v6H${left}Z`),
    );
  };
  return events.map(mark);
}
