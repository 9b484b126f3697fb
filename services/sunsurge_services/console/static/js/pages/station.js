// One station: how it is now, its chart over any range, and that range's events.

import { get } from "../api.js";
import { pointsFor, timeChart } from "../charts/time-chart.js";
import { h } from "../dom.js";
import {
  NONE,
  SKIES,
  age,
  count,
  duration,
  kStar,
  number,
  percent,
  quantity,
  words,
} from "../format.js";
import { alarmTable } from "../parts/alarm-table.js";
import { lastKnown, moment, nameOf, stateBadge, tag } from "../parts/badges.js";
import { card, empty, exportLinks, figures, heading, note } from "../parts/blocks.js";
import { eventTable } from "../parts/event-table.js";
import { select } from "../parts/filters.js";
import { chosenRange, rangeBar, rangeQuery } from "../parts/range-bar.js";
import { table } from "../parts/table.js";
import { address, changed, go, segment } from "../router.js";
import { SECOND, dateOf, stamp } from "../time.js";

export async function stationPage({ id, query }) {
  const station = await get(`stations/${segment(id)}`);
  const sensor = station.sensors.find((each) => each.id === query.sensor) ?? station.sensors[0];
  const view = chosenRange(query, sensor);
  const within = { sensor: query.sensor ?? sensor.id, ...rangeQuery(view.range) };
  const [chart, events] = await Promise.all([
    get(`stations/${segment(id)}/chart`, { ...within, points: pointsFor(view.range) }),
    get("events", { ...within, station: id, sort: "peak", limit: 10 }),
  ]);
  const { zone, alarms } = station;
  const [from, to] = [view.range[0], view.range[1] - 1].map((time) => dateOf(time, zone));
  const onrange = (range) => go(changed(rangeQuery(range)));
  const body = [
    heading(
      [h("bdi", null, nameOf(station)), station.simulated && tag("simulated")],
      whereabouts(station),
      station.sensors.length > 1 && sensorChoice(station, sensor),
    ),
    now(station, sensor),
    h(
      "section",
      { class: "card chart", "aria-label": "Chart" },
      rangeBar(view, sensor, zone),
      timeChart({ chart, station, range: view.range, onrange }),
      h(
        "footer",
        { class: "row" },
        note(
          view.range.map((time) => stamp(time, zone)).join(" to "),
          ". Drag to zoom in, and double-click to zoom out.",
        ),
        chart.tracks[0].time_ms.length > 0 &&
          exportLinks("Export samples", "samples", { ...within, station: id }),
      ),
    ),
    card(
      "Active alarms",
      h("a", { href: address("alarms", null, { station: id }) }, "All its alarms"),
      alarms.length
        ? alarmTable(
            "Active alarms",
            { items: alarms, stations: { [id]: station } },
            { oneStation: true },
          )
        : empty("None is firing."),
    ),
    card(
      "Highest events in this range",
      h(
        "a",
        { href: address("events", null, { station: id, from, to }) },
        "All events of these days",
      ),
      events.items.length
        ? eventTable(events, { oneStation: true })
        : empty("No event in this range."),
    ),
    card("Sensors", null, sensorTable(station)),
  ];
  // A long range changes by less than a pixel in a second.
  return {
    title: station.name,
    body,
    every: Math.min(Math.max(chart.bin_ms / 50, SECOND), 10 * SECOND),
  };
}

function whereabouts({ latitude, longitude, altitude, zone }) {
  const angle = (degrees, sides) =>
    `${number(Math.abs(degrees), 2)}° ${sides[Number(degrees < 0)]}`;
  const height = altitude == null ? "" : `, ${quantity(altitude, "m")}`;
  return `${angle(latitude, "NS")}, ${angle(longitude, "EW")}${height}. Times are in ${zone}.`;
}

const sensorChoice = ({ sensors }, sensor) =>
  h(
    "label",
    { class: "row" },
    "Sensor",
    select(
      "sensor",
      sensor.id,
      sensors.map(({ id }) => [id, id]),
      {
        onchange: ({ target }) => go(changed({ sensor: target.value })),
      },
    ),
  );

const flag = (latest) =>
  latest?.quality && tag("flagged", `flagged: ${words(latest.quality).toLowerCase()}`);

const now = (station, { latest }) =>
  figures(
    [
      "State",
      stateBadge(station.state),
      station.alarms.length ? count(station.alarms.length, "active alarm") : "No active alarm",
    ],
    [
      "GTI",
      lastKnown(station, quantity(latest?.gti, "W/m2")),
      flag(latest) || `Clear sky ${quantity(latest?.gti_star, "W/m2")}`,
    ],
    ["k*", lastKnown(station, kStar(latest)), latest && tag("provisional")],
    ["Risk", lastKnown(station, percent(station.risk)), "In the next 10 min"],
    ["Data age", age(station.age_s), latest && moment(latest.time, station.zone)],
  );

function sensorTable({ sensors, zone }) {
  const plane = ({ plane, tilt, azimuth }) =>
    plane === "fixed"
      ? `Tilt ${tilt}°${tilt && azimuth != null ? `, azimuth ${azimuth}°` : ""}`
      : words(plane);
  const columns = [
    {
      label: "Sensor",
      kind: "wide",
      cell: ({ id, kind }) => [
        h("a", { href: changed({ sensor: id }) }, id),
        h("small", null, kind),
      ],
    },
    { label: "Plane", kind: "double", cell: plane },
    { label: "Step", kind: "number", cell: ({ step_s }) => duration(step_s) },
    {
      label: "Newest sample",
      kind: "double",
      cell: ({ last }) => (last ? moment(last, zone) : NONE),
    },
    { label: "GTI, W/m²", kind: "number", cell: ({ latest }) => number(latest?.gti) },
    { label: "Sky", cell: ({ latest }) => flag(latest) || (SKIES[latest?.sky] ?? NONE) },
  ];
  return table("Sensors", columns, sensors);
}
