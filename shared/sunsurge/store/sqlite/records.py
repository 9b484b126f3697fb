"""The SQLite catalog's parts for records and events.

The protocols in `sunsurge.store.catalog` say what each method does. Queries name their index where
SQLite, which has no statistics here, would choose a worse one. They spell out their topic, because
a partial index is used only when its condition is literally in the query.
"""

from collections.abc import Iterable

from msgspec.structs import replace

from sunsurge.core.times import DAY
from sunsurge.messages.alarm import Alarm, Delivery
from sunsurge.messages.atmosphere import Atmosphere, Cloud
from sunsurge.messages.detection import Day, Event
from sunsurge.messages.wire import Record, decode
from sunsurge.store.catalog import DayKey, FinishedDay, Mark, SensorKey
from sunsurge.store.selection import EventOrder, Page, Paging, R, Selection
from sunsurge.store.sqlite.database import ONE_DAY, ONE_SENSOR, Database, body_of, conditions

_FIRING = "records INDEXED BY alarms_firing WHERE topic = 'alarms' AND revision = 0"
_OPEN = "records INDEXED BY events_open WHERE topic = 'events' AND revision = 0"
_OF_SENSOR = "json_extract(body, '$.sensor') = ?"
_EVENT_COLUMNS = {"start": "time", "peak_k_star": "coalesce(peak_k_star, 0)"}


class RecordTable:
    def __init__(self, database: Database) -> None:
        self._db = database

    def put(self, record: Record, revision: float) -> bool:
        depth = record.cod if isinstance(record, Cloud) else None
        statement = (
            "REPLACE INTO records SELECT NULL, ?1, ?2, ?3, ?4, ?5, ?6, ?7 WHERE NOT EXISTS"
            " (SELECT 1 FROM records WHERE topic = ?1 AND id = ?2 AND revision >= ?5)"
        )
        row = record.topic, record.id, record.station, record.time, revision, depth, body_of(record)
        return bool(self._db.write(statement, *row))

    def get(self, kind: type[R], id: str) -> R | None:
        query = "SELECT body FROM records WHERE topic = ? AND id = ?"
        return next(iter(self._db.records(kind, query, kind.topic, id)), None)

    def between(
        self, kind: type[R], station: str | None, start: int | None, end: int | None
    ) -> list[R]:
        where, values = conditions(_within(station, start, end))
        query = f"SELECT body FROM records WHERE topic = ? AND {where} ORDER BY time, id"
        return self._db.records(kind, query, kind.topic, *values)

    def firing_alarms(self, station: str | None = None) -> list[Alarm]:
        where, values = conditions({"station = ?": station})
        return self._db.records(Alarm, f"SELECT body FROM {_FIRING} AND {where}", *values)

    def open_events(self) -> list[Event]:
        return self._db.records(Event, f"SELECT body FROM {_OPEN}")

    def deliveries(self, alarm: str) -> list[Delivery]:
        query = (
            "SELECT body FROM records INDEXED BY deliveries_by_alarm WHERE topic = 'deliveries'"
            " AND json_extract(body, '$.alarm') = ? ORDER BY time, id"
        )
        return self._db.records(Delivery, query, alarm)

    def last_closed(self, sensor: SensorKey) -> int | None:
        query = f"SELECT time FROM records WHERE topic = ? AND station = ? AND {_OF_SENSOR}"
        time: int | None = self._db.value(f"{query} ORDER BY time DESC LIMIT 1", Day.topic, *sensor)
        return time

    def alarm_page(self, selection: Selection, paging: Paging) -> Page[Alarm]:
        source = _FIRING if selection.state == "firing" else "records WHERE topic = 'alarms'"
        filters = {
            "station = ?": selection.station,
            _OF_SENSOR: selection.sensor,
            "(time >= ? OR revision = 0)": selection.start,
            "coalesce(json_extract(body, '$.started'), time) < ?": selection.end,
            "id = ?": selection.id,
            "json_extract(body, '$.rule') = ?": selection.rule,
            "json_extract(body, '$.severity') = ?": selection.severity,
            "revision > ?": 0 if selection.state == "resolved" else None,
        }
        return self._db.page(Alarm, source, filters, ("time", "id"), paging)

    def atmosphere_page(self, selection: Selection, paging: Paging) -> Page[Atmosphere]:
        filters = _within(selection.station, selection.start, selection.end)
        filters[_OF_SENSOR] = selection.sensor
        source = "records WHERE topic = 'atmosphere'"
        return self._db.page(Atmosphere, source, filters, ("time", "id"), paging)

    def optical_depths(
        self, station: str, start: int, end: int, width: int
    ) -> list[tuple[int, float, float]]:
        query = (
            "SELECT min(time), min(value), max(value) FROM records WHERE topic = 'clouds'"
            " AND station = ? AND time >= ? AND time < ? AND value IS NOT NULL"
            " GROUP BY (time - ?) / ? ORDER BY 1"
        )
        return self._db.rows(query, station, start, end, start, width)

    def newest_change(self) -> int:
        return int(self._db.value("SELECT coalesce(max(change), 0) FROM records"))

    def changes_after(
        self, change: int, kinds: Iterable[type[Record]], station: str | None, limit: int
    ) -> tuple[list[tuple[int, Record]], int]:
        # Filtering after the LIMIT bounds the cost of a call, however rare the wanted rows are.
        query = "SELECT change, topic, station, body FROM records WHERE change > ? ORDER BY 1"
        rows = self._db.rows(f"{query} LIMIT ?", change, limit)
        by_topic = {kind.topic: kind for kind in kinds}
        wanted = [
            (number, decode(body.encode(), by_topic[topic]))
            for number, topic, owner, body in rows
            if topic in by_topic and station in (None, owner)
        ]
        return wanted, rows[-1][0] if rows else change

    def count_before(self, kind: type[Record], station: str | None, time: int) -> int:
        where, values = _expired(kind, station, time)
        return int(self._db.value(f"SELECT count(*) FROM records WHERE {where}", *values))

    def delete_before(self, kind: type[Record], station: str | None, time: int, limit: int) -> int:
        return self._db.delete_some("records", *_expired(kind, station, time), limit)


class EventTable:
    """A final event has its day's `date`, and a live one has none."""

    def __init__(self, database: Database) -> None:
        self._db = database

    def put_live(self, event: Event) -> None:
        self._put([event], None)

    def close_live(self, id: str) -> None:
        close = "UPDATE events SET body = json_set(body, '$.state', 'closed')"
        self._db.write(f"{close} WHERE id = ? AND date IS NULL", id)

    def put_final(self, day: FinishedDay, events: Iterable[Event]) -> None:
        self._db.write(f"DELETE FROM events WHERE {ONE_DAY}", *day.key)
        live = f"DELETE FROM events WHERE {ONE_SENSOR} AND date IS NULL AND time BETWEEN ? AND ?"
        self._db.write(live, *day.key[:2], day.first, day.last)
        self._put(events, day.key.date)

    def get(self, id: str, final_only: bool = False) -> Event | None:
        where = "id = ? AND date IS NOT NULL" if final_only else "id = ?"
        return next(iter(self._select(where, id)), None)

    def between(self, station: str | None, start: int | None, end: int | None) -> list[Event]:
        where, values = conditions(_within(station, start, end))
        return self._select(where, *values)

    def of_day(self, key: DayKey) -> list[Event]:
        return self._select(ONE_DAY, *key)

    def page(self, selection: Selection, paging: Paging, order: EventOrder) -> Page[Event]:
        filters = _within(selection.station, selection.start, selection.end) | {
            "sensor = ?": selection.sensor,
            "id = ?": selection.id,
            "kind = ?": selection.kind,
            "peak >= ?": selection.min_peak,
            "duration_s >= ?": selection.min_duration_s,
        }
        keys = (_EVENT_COLUMNS.get(order, order), "id")
        return self._db.page(Event, "events WHERE 1", filters, keys, paging)

    def marks(self, sensor: SensorKey, start: int, end: int, width: int) -> list[Mark]:
        # Beside max(), SQLite takes the other columns from the row that has the maximum.
        # No event outlasts its day, which gives the scan of the index a lower bound.
        query = (
            "SELECT id, kind, time, last, max(peak), peak_time FROM events"
            f" INDEXED BY events_by_station WHERE {ONE_SENSOR} AND time > ? AND time < ?"
            " AND last >= ? GROUP BY kind, peak_time / ? ORDER BY time"
        )
        return list(map(Mark._make, self._db.rows(query, *sensor, start - DAY, end, start, width)))

    def count_before(self, station: str, time: int) -> int:
        where, values = conditions(_within(station, None, time))
        return int(self._db.value(f"SELECT count(*) FROM events WHERE {where}", *values))

    def delete_before(self, station: str, time: int, limit: int) -> int:
        return self._db.delete_some("events", *conditions(_within(station, None, time)), limit)

    def _select(self, where: str, *values: object) -> list[Event]:
        query = f"SELECT body FROM events WHERE {where} ORDER BY time, id"
        return self._db.records(Event, query, *values)

    def _put(self, events: Iterable[Event], date: str | None) -> None:
        rows = [
            (
                *(event.id, event.station, event.sensor, date, event.kind, event.time, event.end),
                *(event.peak, event.peak_time, event.peak_k_star, event.duration_s),
                *(event.excess_wh_m2, body_of(replace(event, cloud=None, scene_age_s=None))),
            )
            for event in events
        ]
        self._db.write_many(f"REPLACE INTO events VALUES ({', '.join('?' * 13)})", rows)


def _within(station: str | None, start: int | None, end: int | None) -> dict[str, object]:
    return {"station = ?": station, "time >= ?": start, "time < ?": end}


def _expired(kind: type[Record], station: str | None, time: int) -> tuple[str, list[object]]:
    resolved_only = {"revision > ?": 0 if kind is Alarm else None}
    return conditions({"topic = ?": kind.topic} | _within(station, None, time) | resolved_only)
