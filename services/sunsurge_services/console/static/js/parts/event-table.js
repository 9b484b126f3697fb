import { h } from "../dom.js";
import { NONE, duration, number, words } from "../format.js";
import { address } from "../router.js";
import { eventTags, kindBadge, moment, placeOf, stationLink, tag } from "./badges.js";
import { table } from "./table.js";

/** `page` is an answer of the API's list of events. */
export function eventTable({ items, stations }, { sorting, oneStation } = {}) {
  const place = (event) => placeOf(stations, event);
  const figure = (label, sort, cell) => ({ label, sort, cell, kind: "number" });
  const link = (event) =>
    h("a", { href: address("events", event.id) }, moment(event.start, place(event).zone));
  const cloud = ({ cloud }) =>
    cloud
      ? [
          words(cloud.cloud),
          cloud.simulated && !stations[cloud.station]?.simulated && tag("simulated"),
        ]
      : NONE;
  const columns = [
    {
      label: "Start",
      sort: "start",
      kind: "wide",
      cell: (each) => [kindBadge(each.kind), link(each)],
    },
    !oneStation && {
      label: "Station",
      kind: "wide",
      cell: (each) => [stationLink(place(each)), h("small", null, each.sensor)],
    },
    figure("Peak, W/m²", "peak", (each) => h("b", null, number(each.peak))),
    figure("Peak k*", "peak_k_star", (each) => number(each.peak_k_star, 2)),
    figure("Duration", "duration_s", (each) => duration(each.duration_s)),
    figure("Excess, Wh/m²", "excess_wh_m2", (each) => number(each.excess_wh_m2, 2)),
    items.some((each) => each.cloud) && { label: "Cloud", cell: cloud },
    { label: "State", cell: (each) => (each.state === "final" ? "Final" : eventTags(each)) },
  ];
  return table("Events", columns, items, sorting);
}
