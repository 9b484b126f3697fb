import { h } from "../dom.js";
import { NONE, duration, words } from "../format.js";
import { address } from "../router.js";
import { MINUTE, iso } from "../time.js";
import { badge, moment, placeOf, stationLink, tag } from "./badges.js";
import { table } from "./table.js";

const AROUND = 10 * MINUTE;

export const outcomeBadge = ({ outcome }) => badge(outcome);

export const alarmTags = (alarm) => alarm.historical && tag("historical");

export const summaryOf = (alarm) => alarm.summary.replaceAll("W/m2", "W/m²");

/** The alarm's event, or else its station's chart at that time. */
function alarmAddress({ event, station, sensor, start, end }) {
  if (event) return address("events", event);
  const [first, last] = [Date.parse(start) - AROUND, Date.parse(end ?? start) + AROUND];
  return address("stations", station, { sensor, start: iso(first), end: iso(last) });
}

function hooks({ deliveries }) {
  const newest = new Map(deliveries.map((each) => [each.hook, each]));
  const line = (each) => h("div", { title: each.detail }, outcomeBadge(each), each.hook);
  return newest.size ? [...newest.values()].map(line) : NONE;
}

/** `page` is an answer of the API's list of alarms. */
export function alarmTable(name, { items, stations }, { oneStation } = {}) {
  const place = (alarm) => placeOf(stations, alarm);
  const lasted = ({ start, end }) =>
    end ? duration((Date.parse(end) - Date.parse(start)) / 1000) : h("b", null, "Firing");
  const what = (alarm) => [
    h("a", { href: alarmAddress(alarm) }, words(alarm.rule)),
    alarmTags(alarm),
    h("p", null, summaryOf(alarm)),
  ];
  const columns = [
    { label: "Alarm", kind: "wide prose", cell: what },
    { label: "Severity", cell: (alarm) => badge(alarm.severity) },
    oneStation
      ? { label: "Sensor", cell: (alarm) => alarm.sensor ?? NONE }
      : {
          label: "Station",
          kind: "double",
          cell: (alarm) => [stationLink(place(alarm)), h("p", null, alarm.sensor)],
        },
    { label: "Start", kind: "double", cell: (alarm) => moment(alarm.start, place(alarm).zone) },
    { label: "Duration", kind: "number", cell: lasted },
    items.some((alarm) => alarm.deliveries?.length) && {
      label: "Hooks",
      kind: "double",
      cell: hooks,
    },
  ];
  return table(name, columns, items);
}
