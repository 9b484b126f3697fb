"""`SqliteCatalog`, and its parts for settings, finished days, pending and latest samples.

The protocols in `sunsurge.store.catalog` say what each method does.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path

from sunsurge.messages.detection import Day
from sunsurge.messages.observation import Observation
from sunsurge.messages.wire import decode, encode
from sunsurge.store.catalog import DayKey, FinishedDay, Latest, Mismatch, SensorKey, StoredPeriod
from sunsurge.store.selection import Page, Paging, Selection
from sunsurge.store.sqlite.database import ONE_DAY, ONE_SENSOR, Database, body_of, conditions
from sunsurge.store.sqlite.records import EventTable, RecordTable

_OVERLAP = f"{ONE_SENSOR} AND last >= ? AND first < ?"
"""The rows of `days` or `pending` that may have samples in a range."""
_SMALL_BYTES = 20_000


class SqliteCatalog:
    """The `Catalog` of an embedded archive. A transaction waits up to 30 s for another writer.

    Raises `InputError` if `folder` has no catalog and `create` is false, or if a newer release
    wrote it. Only a catalog opened with `create` may be given days and periods.
    """

    def __init__(self, folder: Path, create: bool = False) -> None:
        self.database = database = Database(folder, create)
        self.settings = SettingsTables(database)
        self.records = RecordTable(database)
        self.events = EventTable(database)
        self.days = DayTables(database)
        self.pending = PendingTable(database)
        self.latest = LatestTable(database)

    def transaction(self) -> AbstractContextManager[None]:
        return self.database.transaction()

    def interrupt_when(self, is_overdue: Callable[[], bool]) -> None:
        self.database.interrupt_when(is_overdue)

    def compact(self) -> Iterator[None]:
        return self.database.compact()

    def close(self) -> None:
        self.database.close()


class SettingsTables:
    def __init__(self, database: Database) -> None:
        self._db = database

    def put_station(self, station: str, settings: str) -> None:
        # REPLACE would give the row a new rowid, and so move the station to the end.
        self._db.write(
            "INSERT INTO stations VALUES (?, ?)"
            " ON CONFLICT (id) DO UPDATE SET settings = excluded.settings",
            station,
            settings,
        )

    def station_ids(self) -> list[str]:
        return self._db.column("SELECT id FROM stations ORDER BY rowid")

    def stations(self, ids: Collection[str] | None = None) -> list[str]:
        where = "1" if ids is None else f"id IN ({', '.join('?' * len(ids))})"
        query = f"SELECT settings FROM stations WHERE {where} ORDER BY rowid"
        return self._db.column(query, *ids or ())

    def put_period(self, sensor: SensorKey, start: int, period: StoredPeriod) -> None:
        self._db.write("REPLACE INTO periods VALUES (?, ?, ?, ?, ?)", *sensor, start, *period)

    def delete_periods(self, sensor: SensorKey, start: int, end: int) -> None:
        statement = f"DELETE FROM periods WHERE {ONE_SENSOR} AND start >= ? AND start < ?"
        self._db.write(statement, *sensor, start, end)

    def periods(self, sensor: SensorKey) -> dict[int, StoredPeriod]:
        if not self._db.has_additions():
            return {}
        query = f"SELECT start, settings, disputed FROM periods WHERE {ONE_SENSOR} ORDER BY start"
        return {start: StoredPeriod(*period) for start, *period in self._db.rows(query, *sensor)}

    def period_at(self, sensor: SensorKey, stamp: int) -> StoredPeriod | None:
        query = f"SELECT settings, disputed FROM periods WHERE {ONE_SENSOR} AND start <= ?"
        rows = self._db.rows(f"{query} ORDER BY start DESC LIMIT 1", *sensor, stamp)
        return StoredPeriod._make(rows[0]) if rows else None

    def next_period_start(self, sensor: SensorKey, after: int) -> int | None:
        query = f"SELECT min(start) FROM periods WHERE {ONE_SENSOR} AND start > ?"
        start: int | None = self._db.value(query, *sensor, after)
        return start

    def disputed_periods(self) -> list[tuple[SensorKey, int, bytes]]:
        query = "SELECT station, sensor, start, disputed FROM periods WHERE disputed IS NOT NULL"
        return [(row[:2], row[2], row[3]) for row in self._db.rows(query)]

    def end_disputes(self, sensor: SensorKey) -> None:
        self._db.write(f"DELETE FROM mismatches WHERE {ONE_SENSOR}", *sensor)
        settle = f"UPDATE periods SET disputed = NULL WHERE {ONE_SENSOR} AND disputed IS NOT NULL"
        self._db.write(settle, *sensor)

    def put_mismatch(self, mismatch: Mismatch) -> None:
        self._db.write("REPLACE INTO mismatches VALUES (?, ?, ?)", *mismatch)

    def clear_mismatches(self) -> None:
        self._db.write("DELETE FROM mismatches")

    def mismatches(self) -> list[Mismatch]:
        if not self._db.has_additions():
            return []
        return list(map(Mismatch._make, self._db.rows("SELECT * FROM mismatches ORDER BY 1, 2")))


class DayTables:
    def __init__(self, database: Database) -> None:
        self._db = database

    def put(self, day: FinishedDay, summary: Day, overview: bytes, history: bytes | None) -> None:
        row = (*day.key, day.first, day.last, body_of(summary), overview, day.digest)
        self._db.write("REPLACE INTO days VALUES (?, ?, ?, ?, ?, ?, ?, ?)", *row)
        self._db.write("REPLACE INTO histories VALUES (?, ?, ?, ?)", *day.key, history)

    def mark_pruned(self, keys: Iterable[DayKey]) -> None:
        self._db.write_many(f"UPDATE days SET digest = NULL WHERE {ONE_DAY}", keys)

    def get(self, key: DayKey) -> FinishedDay | None:
        return self._first_day("date = ?", key)

    def summary(self, key: DayKey) -> Day:
        return self._db.records(Day, f"SELECT body FROM days WHERE {ONE_DAY}", *key)[0]

    def history(self, key: DayKey) -> bytes | None:
        if not self._db.has_additions():
            return None
        body: bytes | None = self._db.value(f"SELECT body FROM histories WHERE {ONE_DAY}", *key)
        return body

    def previous(self, key: DayKey) -> DayKey | None:
        return _previous(self._db, "days", key)

    def following(self, key: DayKey) -> FinishedDay | None:
        return self._first_day("date > ? ORDER BY date", key)

    def covering(self, sensor: SensorKey, stamp: int) -> DayKey | None:
        # With `first` in the query, a stamp in a gap would make it scan all the later days.
        query = f"SELECT date, first FROM days WHERE {ONE_SENSOR} AND last >= ? ORDER BY last"
        rows = self._db.rows(f"{query} LIMIT 1", *sensor, stamp)
        return DayKey(*sensor, rows[0][0]) if rows and rows[0][1] <= stamp else None

    def extent(self, sensor: SensorKey) -> tuple[int, int] | None:
        return _extent(self._db, "days", sensor, ("last", "last DESC"))

    def dates(self, sensor: SensorKey, start: int, end: int, pruned: bool = False) -> list[str]:
        query = f"SELECT date FROM days WHERE {_OVERLAP} AND (digest IS NULL) = ?"
        return self._db.column(query, *sensor, start, end, pruned)

    def keys(self, station: str, first: str, last: str) -> list[DayKey]:
        return _keys(self._db, "day_files", station, first, last)

    def overviews(self, sensor: SensorKey, start: int, end: int) -> dict[str, bytes]:
        query = f"SELECT date, overview FROM days WHERE {_OVERLAP}"
        return dict(self._db.rows(query, *sensor, start, end))

    def page(self, selection: Selection, paging: Paging) -> Page[Day]:
        filters = {
            "station = ?": selection.station,
            "sensor = ?": selection.sensor,
            "last >= ?": selection.start,
            "first < ?": selection.end,
        }
        keys = ("date", "station || ' ' || sensor")
        return self._db.page(Day, "days WHERE 1", filters, keys, paging)

    def digests(self) -> dict[DayKey, str]:
        rows = self._db.rows("SELECT station, sensor, date, digest FROM day_files")
        return {DayKey(*key): digest for *key, digest in rows}

    def prunable(self, before: str, limit: int | None) -> list[DayKey]:
        query = (
            "SELECT station, sensor, date FROM day_files AS day WHERE date < ? AND NOT EXISTS"
            " (SELECT 1 FROM pending"
            " WHERE (station, sensor, date) = (day.station, day.sensor, day.date)) LIMIT ?"
        )
        return list(map(DayKey._make, self._db.rows(query, before, -1 if limit is None else limit)))

    def _first_day(self, where: str, key: DayKey) -> FinishedDay | None:
        query = f"SELECT date, first, last, digest FROM days WHERE {ONE_SENSOR} AND {where} LIMIT 1"
        for date, *rest in self._db.rows(query, *key):
            return FinishedDay(key._replace(date=date), *rest)
        return None


class PendingTable:
    """The rowid gives the order of arrival."""

    def __init__(self, database: Database) -> None:
        self._db = database

    def add(self, key: DayKey, observation: Observation) -> None:
        time = observation.samples.time
        row = (*key, time.item(0), time.item(-1), observation.late, encode(observation))
        self._db.write("INSERT INTO pending VALUES (?, ?, ?, ?, ?, ?, ?)", *row)

    def pop_small(self, key: DayKey, after: int) -> list[Observation]:
        where = f"{ONE_DAY} AND last > ? AND NOT late AND length(body) < {_SMALL_BYTES}"
        if observations := self._observations(where, *key, after):
            self._db.write(f"DELETE FROM pending WHERE {where}", *key, after)
        return observations

    def delete(self, key: DayKey) -> None:
        self._db.write(f"DELETE FROM pending WHERE {ONE_DAY}", *key)

    def is_open(self, key: DayKey) -> bool:
        return bool(self._db.rows(f"SELECT 1 FROM pending WHERE {ONE_DAY} LIMIT 1", *key))

    def read(self, key: DayKey, start: int, end: int) -> list[Observation]:
        return self._observations(f"{_OVERLAP} AND date = ?", *key[:2], start, end, key.date)

    def open_days(self) -> dict[DayKey, int]:
        query = "SELECT station, sensor, date, max(last) FROM pending GROUP BY 1, 2, 3"
        return {DayKey(*key): last for *key, last in self._db.rows(query)}

    def previous(self, key: DayKey) -> DayKey | None:
        return _previous(self._db, "pending", key)

    def first_stamp(self, sensor: SensorKey, start: int, end: int) -> int | None:
        query = f"SELECT min(first) FROM pending WHERE {_OVERLAP}"
        first: int | None = self._db.value(query, *sensor, start, end)
        return first

    def extent(self, sensor: SensorKey) -> tuple[int, int] | None:
        return _extent(self._db, "pending", sensor, ("date, last", "date DESC, last DESC"))

    def dates(self, sensor: SensorKey, start: int, end: int) -> list[str]:
        query = f"SELECT DISTINCT date FROM pending WHERE {_OVERLAP}"
        return self._db.column(query, *sensor, start, end)

    def keys(self, station: str, first: str, last: str) -> list[DayKey]:
        return _keys(self._db, "pending", station, first, last)

    def _observations(self, where: str, *values: object) -> list[Observation]:
        bodies = self._db.column(f"SELECT body FROM pending WHERE {where} ORDER BY rowid", *values)
        return [decode(body, Observation) for body in bodies]


class LatestTable:
    """SQLite stores a NaN as NULL, which is how it comes back as None."""

    def __init__(self, database: Database) -> None:
        self._db = database

    def put(self, sensor: SensorKey, sample: Latest) -> None:
        self._db.write(
            "REPLACE INTO latest SELECT ?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10 WHERE NOT EXISTS"
            " (SELECT 1 FROM latest WHERE station = ?1 AND sensor = ?2 AND time >= ?3)",
            *sensor,
            *sample,
        )

    def get(self, sensor: SensorKey) -> Latest | None:
        rows = self._db.rows(f"SELECT * FROM latest WHERE {ONE_SENSOR}", *sensor)
        return Latest._make(rows[0][2:]) if rows else None

    def by_station(self, station: str | None = None) -> dict[str, dict[str, Latest]]:
        where, values = conditions({"station = ?": station})
        samples: dict[str, dict[str, Latest]] = {}
        for row in self._db.rows(f"SELECT * FROM latest WHERE {where}", *values):
            samples.setdefault(row[0], {})[row[1]] = Latest._make(row[2:])
        return samples

    def newest(self) -> tuple[int | None, int | None]:
        ((time, arrived),) = self._db.rows("SELECT max(time), max(arrived) FROM latest")
        return time, arrived


def _previous(database: Database, table: str, key: DayKey) -> DayKey | None:
    date = database.value(f"SELECT max(date) FROM {table} WHERE {ONE_SENSOR} AND date < ?", *key)
    return key._replace(date=date) if date else None


def _extent(
    database: Database, table: str, sensor: SensorKey, orders: tuple[str, str]
) -> tuple[int, int] | None:
    # Each order reads one end of an index, so the cost does not grow with the table.
    query = f"SELECT first, last FROM {table} WHERE {ONE_SENSOR} ORDER BY"
    rows = [row for order in orders for row in database.rows(f"{query} {order} LIMIT 1", *sensor)]
    return (min(row[0] for row in rows), max(row[1] for row in rows)) if rows else None


def _keys(database: Database, table: str, station: str, first: str, last: str) -> list[DayKey]:
    query = f"SELECT DISTINCT station, sensor, date FROM {table} WHERE station = ?"
    rows = database.rows(f"{query} AND date BETWEEN ? AND ?", station, first, last)
    return list(map(DayKey._make, rows))
