"""Writing an archive. Every write is idempotent, so a message may come any number of times."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import msgspec
from msgspec.structs import replace

from sunsurge.config.network import Network
from sunsurge.config.station import Station
from sunsurge.detection.merge import merge
from sunsurge.detection.sensor_day import SensorDay
from sunsurge.errors import MessageError
from sunsurge.messages.cloud import Cloud
from sunsurge.messages.day import Day
from sunsurge.messages.event import Event
from sunsurge.messages.observation import Observation, Samples
from sunsurge.messages.wire import Record, decode, encode, pack
from sunsurge.store.archive import ONE_DAY, Archive
from sunsurge.store.day_file import DayKey, write_day
from sunsurge.store.trace import OVERVIEW_BIN, Trace

_JOIN_EVERY = 120
"""An open day's small observations are joined this many at a time, to keep reading it quick."""


class ArchiveWriter(Archive):
    """Samples wait in SQLite while their day is open, and move to Parquet when it is finished.

    What was added is kept once `db` commits. After a failed write, open a new writer.
    """

    def __init__(self, folder: Path, network: Network) -> None:
        super().__init__(folder, create=True)
        self.db.execute("PRAGMA synchronous = FULL")
        with self.db:
            for station in network.stations:
                self._register(station, network)
        self._sensors = {
            (station.id, sensor.id) for station in network.stations for sensor in station.sensors
        }
        self._unjoined: Counter[DayKey] = Counter()
        self._joined_to: dict[DayKey, int] = {}
        query = "SELECT station, sensor, date, max(last) FROM pending GROUP BY 1, 2, 3"
        self._open = {DayKey(*row[:3]): row[3] for row in self.db.execute(query)}
        """The newest stamp of each day that has samples waiting."""

    def add_record(self, record: Record) -> None:
        depth = record.cod if isinstance(record, Cloud) else None
        body = _text(record)
        stored = self.db.execute(
            "REPLACE INTO records SELECT NULL, ?1, ?2, ?3, ?4, ?5, ?6, ?7 WHERE NOT EXISTS"
            " (SELECT 1 FROM records WHERE topic = ?1 AND id = ?2 AND revision >= ?5)",
            (record.topic, record.id, record.station, record.time, record.revision, depth, body),
        ).rowcount
        if stored and isinstance(record, Event) and not self._is_final(record):
            self._put_events([record], None)

    def add_observation(self, observation: Observation, arrived: int | None = None) -> DayKey:
        """`arrived` is by the wall clock. Raises `MessageError` for a sensor not in the config."""
        key = DayKey(observation.station, observation.sensor, observation.date.isoformat())
        if key[:2] not in self._sensors:
            raise MessageError(f"the archive's config has no sensor {key.station}/{key.sensor}")
        if not len(observation.samples):
            raise MessageError("an observation needs samples")
        self._insert(key, replace(observation, windows={}))
        if not observation.late:
            self._note_latest(key, observation.samples, arrived)
        newest = int(observation.samples.time[-1])
        self._open[key] = max(newest, self._open.get(key, newest))
        self._unjoined[key] += 1
        if self._unjoined[key] >= _JOIN_EVERY:
            self._join(key)
        return key

    def due(self) -> list[DayKey]:
        """The closed days with samples waiting: a later one began, or the record ended."""
        newest: dict[tuple[str, str], str] = {}
        for key in self._open:
            newest[key[:2]] = max(key.date, newest.get(key[:2], ""))
        closed = (
            "SELECT 1 FROM records WHERE topic = ? AND station = ? AND time >= ?"
            " AND json_extract(body, '$.sensor') = ? LIMIT 1"
        )
        return sorted(
            key
            for key, last in self._open.items()
            if key.date < newest[key[:2]]
            or self.db.execute(closed, (Day.topic, key.station, last, key.sensor)).fetchone()
        )

    def finish(self, key: DayKey) -> None:
        """Run a day's final pass and store it."""
        self.store(key, self.sensor_day(key, self.network(key.station)))
        for book in (self._open, self._unjoined, self._joined_to):
            book.pop(key, None)

    def store(self, key: DayKey, day: SensorDay) -> None:
        """Put `day` in place of all that the archive has of it."""
        write_day(self.folder, key, day)
        first, last = day.samples.time[[0, -1]].tolist()
        overview = pack(Trace.of(day.samples).thin(OVERVIEW_BIN))
        with self.db:
            self.db.execute(f"DELETE FROM pending WHERE {ONE_DAY}", key)
            self.db.execute(f"DELETE FROM events WHERE {ONE_DAY}", key)
            self.db.execute(
                "DELETE FROM events WHERE station = ? AND sensor = ? AND date IS NULL"
                " AND time BETWEEN ? AND ?",
                (key.station, key.sensor, first, last),
            )
            self.db.execute(
                "REPLACE INTO days VALUES (?, ?, ?, ?, ?, ?, ?)",
                (*key, first, last, _text(day.day), overview),
            )
            self._put_events(day.events, key.date)
            self._note_latest(key, day.live, None)

    def _is_final(self, event: Event) -> bool:
        """Whether a final pass has judged the moment at which a live event starts."""
        row = self.db.execute(
            "SELECT first FROM days WHERE station = ? AND sensor = ? AND last >= ?"
            " ORDER BY last LIMIT 1",
            (event.station, event.sensor, event.time),
        ).fetchone()
        return row is not None and row[0] <= event.time

    def _put_events(self, events: Iterable[Event], date: str | None) -> None:
        # Scenes are joined when events are read, so that their order of arrival cannot matter.
        self.db.executemany(
            f"REPLACE INTO events VALUES ({', '.join('?' * 13)})",
            [
                (
                    *(each.id, each.station, each.sensor, date, each.kind, each.time, each.end),
                    *(each.peak, each.peak_time, each.peak_k_star, each.duration_s),
                    *(each.excess_wh_m2, _text(replace(each, cloud=None, scene_age_s=None))),
                )
                for each in events
            ],
        )

    def _note_latest(self, key: DayKey, samples: Samples, arrived: int | None) -> None:
        risk = samples.extra.get("risk")
        self.db.execute(
            "REPLACE INTO latest SELECT ?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10 WHERE NOT EXISTS"
            " (SELECT 1 FROM latest WHERE station = ?1 AND sensor = ?2 AND time >= ?3)",
            (
                *(key.station, key.sensor, samples.time.item(-1), arrived, samples.gti.item(-1)),
                *(samples.gti_star.item(-1), samples.k_star.item(-1), samples.sky.item(-1)),
                *(samples.quality.item(-1), None if risk is None else risk.item(-1)),
            ),
        )

    def _insert(self, key: DayKey, observation: Observation) -> None:
        time = observation.samples.time
        self.db.execute(
            "INSERT INTO pending VALUES (?, ?, ?, ?, ?, ?, ?)",
            (*key, int(time[0]), int(time[-1]), observation.late, encode(observation)),
        )

    def _join(self, key: DayKey) -> None:
        which = f"FROM pending WHERE {ONE_DAY} AND last > ? AND NOT late AND length(body) < 20000"
        values = (*key, self._joined_to.get(key, -(2**62)))
        rows = self.db.execute(f"SELECT body {which} ORDER BY rowid", values)
        if parts := [decode(body, Observation) for (body,) in rows]:
            self.db.execute(f"DELETE {which}", values)
            self._insert(key, joined := merge(parts))
            self._joined_to[key] = int(joined.samples.time[-1])
        self._unjoined[key] = 0

    def _register(self, station: Station, network: Network) -> None:
        """Keep what reading the station's days will need, and no address or secret.

        A sensor that has left the config stays, since its samples do.
        """
        retired: Iterable[msgspec.Struct] = ()
        if self.db.execute("SELECT 1 FROM stations WHERE id = ?", (station.id,)).fetchone():
            current = {sensor.id.lower() for sensor in station.sensors}
            before = self.network(station.id).stations[0].sensors
            retired = (each for each in before if each.id.lower() not in current)
        kept = replace(
            station,
            sensors=(*station.sensors, *retired),
            sources=tuple(source for source in station.sources if source.simulated),
        )
        settings = Network(
            stations=(kept,),
            detection=network.detection,
            rules=network.rules,
            days=network.days,
            spectrum=network.spectrum,
            instruments=network.instruments,
        )
        self.db.execute(
            "INSERT INTO stations VALUES (?, ?)"
            " ON CONFLICT (id) DO UPDATE SET settings = excluded.settings",
            (station.id, msgspec.json.encode(settings, enc_hook=str).decode()),
        )


def _text(record: Record) -> str:
    return encode(record).decode()
