// Active and past alarms.

import { get } from "../api.js";
import { h } from "../dom.js";
import { words } from "../format.js";
import { alarmTable } from "../parts/alarm-table.js";
import { card, empty, exportLinks, heading, note, pager } from "../parts/blocks.js";
import { allStations, choice, filters, placeAndTime } from "../parts/filters.js";

const SEVERITIES = ["critical", "warning", "info"];
const RULES = [
  "extreme_overirradiance",
  "hot_overirradiance",
  "fuse_stress",
  "inverter_overcurrent",
  "clipping",
  "sensor_fault",
  "station_silent",
  "overirradiance_risk",
  "soiling",
];
const MOST_ACTIVE = 200;

const named = (codes) => codes.map((code) => [code, words(code)]);

export async function alarmsPage(route) {
  const { query } = route;
  const stations = await allStations();
  const wanted = { ...placeAndTime(query, stations), rule: query.rule, severity: query.severity };
  const [active, past] = await Promise.all([
    get("alarms", { ...wanted, state: "firing", limit: MOST_ACTIVE }),
    get("alarms", { ...wanted, state: "resolved", after: query.after, limit: 50 }),
  ]);
  active.items.sort(
    (one, other) => SEVERITIES.indexOf(one.severity) - SEVERITIES.indexOf(other.severity),
  );
  const matching = Object.values(wanted).some(Boolean) ? " that matches these filters" : "";
  const body = [
    heading(
      "Alarms",
      "A historical alarm was raised from old readings, and commanded no inverter.",
      exportLinks("Export", "alarms", wanted),
    ),
    h(
      "div",
      { class: "card" },
      filters(
        route,
        stations,
        choice(query, "Rule", "rule", named(RULES)),
        choice(query, "Severity", "severity", named(SEVERITIES)),
      ),
    ),
    card(
      "Active",
      null,
      active.items.length
        ? alarmTable("Active alarms", active)
        : empty(`No alarm${matching} is firing.`),
      active.next && note(`These are the newest ${MOST_ACTIVE}. Filter or export to see the rest.`),
    ),
    card(
      "Past",
      null,
      past.items.length ? alarmTable("Past alarms", past) : empty(`No alarm${matching} has ended.`),
      pager(query.after, past.next),
    ),
  ];
  return { title: "Alarms", body, every: 1000 };
}
