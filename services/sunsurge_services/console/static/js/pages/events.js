// The list of events, to filter, sort and export.

import { get } from "../api.js";
import { h } from "../dom.js";
import { KINDS } from "../parts/badges.js";
import { empty, exportLinks, heading, pager } from "../parts/blocks.js";
import { eventTable } from "../parts/event-table.js";
import { allStations, amount, choice, filters, placeAndTime } from "../parts/filters.js";

export async function eventsPage(route) {
  const { query } = route;
  const { kind, min_peak, min_duration_s, after, sort = "start", order = "desc" } = query;
  const stations = await allStations();
  const wanted = { ...placeAndTime(query, stations), kind, min_peak, min_duration_s };
  const page = await get("events", { ...wanted, sort, order, after, limit: 50 });
  const filtered = Object.values(wanted).some(Boolean);
  const body = [
    heading(
      "Events",
      "OI is a run of samples above the clear sky. EOI is one above the solar constant.",
      exportLinks("Export", "events", wanted),
    ),
    h(
      "section",
      { class: "card" },
      filters(
        route,
        stations,
        choice(query, "Kind", "kind", Object.entries(KINDS)),
        amount(query, "Peak from, W/m²", "min_peak"),
        amount(query, "Duration from, s", "min_duration_s"),
      ),
      page.items.length
        ? eventTable(page, { sorting: { sort, order } })
        : empty(
            filtered
              ? "No event matches these filters."
              : "No overirradiance yet. Events appear here as they begin.",
          ),
      pager(after, page.next),
    ),
  ];
  return { title: "Events", body, every: 1000 };
}
