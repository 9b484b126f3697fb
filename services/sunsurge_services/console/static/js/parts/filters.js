// The form above a list. Its values live in the address.

import { get } from "../api.js";
import { h } from "../dom.js";
import { address, changed, go } from "../router.js";
import { iso, midnight } from "../time.js";

const NAMES_KEPT = 60_000;

let names = { until: 0 };

export async function allStations() {
  if (performance.now() >= names.until) {
    const { items } = await get("stations", { limit: 5000 });
    items.sort((one, other) => one.name.localeCompare(other.name));
    names = { items, until: items.length ? performance.now() + NAMES_KEPT : 0 };
  }
  return names.items;
}

const field = (label, control) => h("label", null, h("span", null, label), control);

/** `options` are pairs of a value and its text. */
export const select = (name, value, options, attributes) =>
  h(
    "select",
    { name, value, ...attributes },
    options.map(([each, text]) => h("option", { value: each, selected: each === value }, text)),
  );

export const choice = (query, label, name, options) =>
  field(label, select(name, query[name] ?? "", [["", "All"], ...options]));

export const amount = (query, label, name) =>
  field(label, h("input", { type: "number", min: 0, step: "any", name, value: query[name] }));

export const dateInput = (attributes) =>
  h("input", { type: "date", min: "1900-01-02", max: "2199-12-30", ...attributes });

/** Dates are the chosen station's. Stations differ, so with none chosen they are in UTC. */
const zoneFor = (query, stations) => stations.find(({ id }) => id === query.station)?.zone ?? "UTC";

/** The API's parameters for the station and the dates, which include the last. */
export function placeAndTime(query, stations) {
  const at = (date, days) =>
    Number.isNaN(Date.parse(date)) ? date : iso(midnight(date, zoneFor(query, stations), days));
  return { station: query.station, start: at(query.from, 0), end: at(query.to, 1) };
}

export function filters({ section, query }, stations, ...fields) {
  const zone = zoneFor(query, stations);
  const apply = (event) => {
    event.preventDefault();
    const form = event.currentTarget;
    if (form.checkValidity())
      go(changed({ ...Object.fromEntries(new FormData(form)), after: null }));
  };
  return h(
    "form",
    { class: "filters", role: "search", onchange: apply, onsubmit: apply },
    choice(
      query,
      "Station",
      "station",
      stations.map(({ id, name }) => [id, name]),
    ),
    fields,
    field(`From (${zone})`, dateInput({ name: "from", value: query.from })),
    field(`To (${zone})`, dateInput({ name: "to", value: query.to })),
    Object.keys(query).length > 0 && h("a", { href: address(section) }, "Clear"),
  );
}
