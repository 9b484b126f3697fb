// Every station, with the worst first, and the newest events.

import { get } from "../api.js";
import { sparkline } from "../charts/sparkline.js";
import { h } from "../dom.js";
import { NONE, age, count, kStar, number, percent, words } from "../format.js";
import { alarmTags } from "../parts/alarm-table.js";
import { badge, lastKnown, stateBadge, stationLink, tag } from "../parts/badges.js";
import { card, empty, heading, note, pager } from "../parts/blocks.js";
import { eventTable } from "../parts/event-table.js";
import { table } from "../parts/table.js";
import { address, changed, go, segment } from "../router.js";
import { HOUR, SECOND, iso } from "../time.js";

/** A network with more stations than this gets a search box in place of its curves. */
const FEW = 8;
const ALARMS_SHOWN = 3;

export async function networkPage({ query: { search, after } }) {
  const network = await get("stations", { search, after });
  const total = Object.values(network.states).reduce((sum, each) => sum + each, 0);
  if (!total) {
    const advice = [
      "No stations yet. They appear once ",
      h("code", null, "sunsurge archive"),
      " has started.",
    ];
    return {
      title: "Network",
      body: [heading("Network"), h("div", { class: "card" }, empty(advice))],
    };
  }
  const [events, ...curves] = await Promise.all([
    get("events", { limit: 8 }),
    ...(total > FEW ? [] : network.items.map(lastHour)),
  ]);
  const rows = network.items.map((station, index) => ({ ...station, curve: curves[index] }));
  const states = Object.entries(network.states).map(([state, amount]) =>
    stateBadge(state, `${amount} ${words(state).toLowerCase()}`),
  );
  const firing = network.firing
    ? h("a", { href: address("alarms") }, `${count(network.firing, "alarm")} firing`)
    : "no alarm firing";
  const body = [
    heading("Network", [count(total, "station"), ", ", firing], states),
    card(
      "Stations, worst first",
      (total > FEW || search) && searchBox(search),
      rows.length ? table("Stations", columns(total <= FEW), rows) : empty("No station matches."),
      pager(after, network.next),
      note(
        "k* is provisional until the day's final pass. Risk is the chance of overirradiance in the next ten minutes.",
      ),
    ),
    card(
      "Newest events",
      h("a", { href: address("events") }, "All events"),
      events.items.length ? eventTable(events) : empty("No overirradiance yet."),
    ),
  ];
  return { title: "Network", body, every: SECOND };
}

async function lastHour({ id, latest }) {
  if (!latest) return null;
  const end = Date.parse(latest.time) + 1;
  return get(`stations/${segment(id)}/chart`, {
    start: iso(end - HOUR),
    end: iso(end),
    points: 180,
  });
}

const searchBox = (value) =>
  h("input", {
    type: "search",
    placeholder: "Find a station",
    "aria-label": "Find a station",
    maxlength: 200,
    value,
    oninput: ({ target }) => go(changed({ search: target.value, after: null }), true),
  });

function columns(withCurves) {
  const current = (label, cell) => ({
    label,
    kind: "number",
    cell: (station) => lastKnown(station, cell(station)),
  });
  const gti = ({ latest }) => [
    latest?.quality && tag("flagged", words(latest.quality).toLowerCase()),
    h("b", null, number(latest?.gti)),
  ];
  return [
    { label: "Station", kind: "wide name", cell: (station) => stationLink(station) },
    { label: "State", kind: "double state", cell: ({ state }) => stateBadge(state) },
    { label: "Data age", kind: "number", cell: ({ age_s }) => age(age_s) },
    withCurves && {
      label: "Last hour",
      kind: "wide",
      cell: (station) => station.curve && lastKnown(station, sparkline(station.id, station.curve)),
    },
    current("GTI, W/m²", gti),
    current("k*", ({ latest }) => kStar(latest)),
    current("Risk", ({ risk }) => percent(risk)),
    { label: "Active alarms", kind: "triple alarms", cell: alarms },
  ];
}

function alarms({ id, alarms }) {
  const rules = alarms.filter(
    ({ rule }, index) => alarms.findIndex((each) => each.rule === rule) === index,
  );
  const line = (alarm) =>
    h(
      "div",
      null,
      badge(alarm.severity, words(alarm.rule), words(alarm.severity)),
      alarmTags(alarm),
    );
  const more = rules.length - ALARMS_SHOWN;
  return [
    rules.length ? rules.slice(0, ALARMS_SHOWN).map(line) : NONE,
    more > 0 && h("a", { href: address("alarms", null, { station: id }) }, `and ${more} more`),
  ];
}
