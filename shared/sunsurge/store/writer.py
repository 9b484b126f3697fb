"""Writing an archive. Every write is idempotent, so a message may come any number of times."""

import datetime as dt
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import replace

from sunsurge.config.network import Network
from sunsurge.config.site import Station
from sunsurge.core.channels import RISK
from sunsurge.core.errors import MessageError, SunsurgeError
from sunsurge.core.times import DAY, day_start
from sunsurge.detection.merge import merge
from sunsurge.detection.sensor_day import SensorDay
from sunsurge.detection.settings import Settings
from sunsurge.messages.atmosphere import Cloud
from sunsurge.messages.detection import Day, Event
from sunsurge.messages.observation import Observation, Quality, Samples
from sunsurge.messages.wire import Record, decode, encode, pack
from sunsurge.store.admission import Admission
from sunsurge.store.archive import ONE_DAY, Archive
from sunsurge.store.database import explained, locked
from sunsurge.store.day_file import DayKey, write_day
from sunsurge.store.periods import ONE_SENSOR, PeriodWriter, SensorKey
from sunsurge.store.trace import OVERVIEW_BIN, Trace

_JOIN_EVERY = 120
"""An open day's small observations are joined this many at a time, to keep reading it quick."""
_JOURNAL_BYTES = 16_000_000
_NEVER = -(2**62)


class ArchiveWriter(Archive):
    """Samples wait in SQLite while their day is open, and move to Parquet when it is finished.

    What was added is kept once `db` commits. After a rollback, call `reload`. One process adds
    messages; others may store or prune days meanwhile. `started` is when that process started,
    by the wall clock.
    """

    def __init__(self, folder: Path, network: Network, started: int | None = None) -> None:
        super().__init__(folder, create=True)
        self._started = started
        self._configured = {
            (station.id, sensor.id): Settings.of(station, sensor, network.analysis)
            for station in network.stations
            for sensor in station.sensors
        }
        try:
            with explained(self.folder):
                self.db.execute("PRAGMA synchronous = FULL")
                self.db.execute(f"PRAGMA journal_size_limit = {_JOURNAL_BYTES}")
                with locked(self.db):
                    for station in network.stations:
                        self._register(station, network)
                self._admission = Admission(self.stations(), network.processor)
                self.reload()
        except SunsurgeError:
            self.db.close()
            raise

    def reload(self) -> None:
        """Forget what was added since the last commit."""
        self._periods = PeriodWriter(self.db, self._started)
        self._unjoined: Counter[DayKey] = Counter()
        self._joined_to: dict[DayKey, int] = {}
        self._ended: dict[SensorKey, int] = {}
        query = "SELECT station, sensor, date, max(last) FROM pending GROUP BY 1, 2, 3"
        self._open = {DayKey(*row[:3]): row[3] for row in self.db.execute(query)}
        """The newest stamp of each day that has samples waiting."""

    def add_record(self, record: Record, arrived: int | None = None) -> None:
        """`arrived` is by the wall clock. Raises `MessageError` before anything is written."""
        self._admission.check_record(record, arrived)
        depth = record.cod if isinstance(record, Cloud) else None
        body = _text(record)
        stored = self.db.execute(
            "REPLACE INTO records SELECT NULL, ?1, ?2, ?3, ?4, ?5, ?6, ?7 WHERE NOT EXISTS"
            " (SELECT 1 FROM records WHERE topic = ?1 AND id = ?2 AND revision >= ?5)",
            (record.topic, record.id, record.station, record.time, record.revision, depth, body),
        ).rowcount
        if stored and isinstance(record, Event) and not self._is_final(record):
            self._put_events([record], None)
        if isinstance(record, Day):
            self._ended.pop((record.station, record.sensor), None)

    def add_observation(self, observation: Observation, arrived: int | None = None) -> DayKey:
        """`arrived` is by the wall clock. Raises `MessageError` before anything is written."""
        self._admission.check_observation(observation, arrived)
        key = DayKey(observation.station, observation.sensor, observation.date.isoformat())
        if key not in self._open and self._is_pruned(key):
            raise MessageError(f"the samples of {key.date} are past the archive's retention")
        own = self._configured.get(key[:2])
        self._periods.note(observation, arrived, own or self._registered(key), retired=not own)
        self._insert(key, replace(observation, windows={}, settings=None))
        if not observation.late:
            self._note_latest(key, observation.samples, arrived)
        newest = int(observation.samples.time[-1])
        self._open[key] = max(newest, self._open.get(key, newest))
        self._unjoined[key] += 1
        if self._unjoined[key] >= _JOIN_EVERY:
            self._join(key)
        return key

    def adopt_settings(self) -> int:
        """Reopen the days since a mismatch, if this config is what the processor then had.

        Gives their number. Only for the process that adds messages.
        """
        query = (
            f"SELECT station, sensor, date FROM day_files WHERE {ONE_SENSOR}"
            " AND last >= ? AND first < ?"
        )
        with locked(self.db):
            keys = {
                DayKey._make(row)
                for sensor, start, end in self._periods.adopt(self._configured)
                for row in self.db.execute(query, (*sensor, start, end)).fetchall()
            }
            for key in keys:
                self._reopen(key)
        self.reload()
        return len(keys)

    def open_days(self) -> list[DayKey]:
        """The days with samples waiting."""
        return sorted(self._open)

    def due(self) -> list[DayKey]:
        """The closed days with samples waiting: a later one began, or the record ended."""
        newest: dict[SensorKey, str] = {}
        for key in self._open:
            newest[key[:2]] = max(key.date, newest.get(key[:2], ""))
        return sorted(
            key
            for key, last in self._open.items()
            if key.date < newest[key[:2]] or last <= self._ended_at(key.station, key.sensor)
        )

    def finish(self, key: DayKey) -> DayKey | None:
        """Run a day's final pass and store it.

        If that changes what the next finished day started from, that day is reopened and given.

        The samples leave `pending` only after the file is in place. If a crash comes between,
        the next pass merges the two, where repeats change nothing.
        """
        following = None
        with locked(self.db):
            if self._is_pruned(key):
                self.db.execute(f"DELETE FROM pending WHERE {ONE_DAY}", key)
            else:
                network, handed_on = self.network(key.station), self.stored_history(key)
                before = self.history_before(key, network)
                self._store(key, self.judge(key, network, self.observations(key), before))
                if self.stored_history(key) != handed_on and (following := self._following(key)):
                    stamp = self._reopen(following)
        for book in (self._open, self._unjoined, self._joined_to):
            book.pop(key, None)
        self._ended.pop(key[:2], None)
        if following:
            self._open.setdefault(following, stamp)
        return following

    def store(self, key: DayKey, day: SensorDay) -> None:
        """Put `day` in place of all that the archive has of it."""
        with locked(self.db):
            self._store(key, day)

    def revise(self, key: DayKey, revised: Observation) -> SensorDay | None:
        """Store a day with these samples in place of those that have their stamps.

        Samples that came since the caller read the day are kept, and later days stay as they
        are. None if it was since pruned.
        """
        # A repeat of one sample marks the day as unfinished, in case of a crash from here on.
        with locked(self.db):
            self._periods.overwrite(key[:2], *self._span(key, revised), self._registered(key))
            first = revised.samples.take(slice(1))
            self._insert(key, replace(revised, samples=first, spectra=None, late=True))
        with locked(self.db):
            if self._is_pruned(key):
                return None
            parts = [revised]
            for part in self.observations(key):
                if (new := ~np.isin(part.samples.time, revised.samples.time)).any():
                    spectra = part.spectra and part.spectra.take(new)
                    parts.append(replace(part, samples=part.samples.take(new), spectra=spectra))
            self._store(key, day := self.judge_revised(key, self.network(key.station), parts))
        return day

    def _registered(self, key: DayKey) -> Settings:
        network = self.network(key.station)
        station = network.stations[0]
        return Settings.of(station, station.sensor(key.sensor), network.analysis)

    def _span(self, key: DayKey, whole: Observation) -> tuple[int, int]:
        """The stamps of a day, without those that the sensor has yet to reach."""
        settings, time = self._registered(key), whole.samples.time
        start = day_start(whole.date, settings.longitude) - settings.sensor.to_middle
        row = self.db.execute(f"SELECT time FROM latest WHERE {ONE_SENSOR}", key[:2]).fetchone()
        end = min(start + DAY, row[0] + 1) if row else start
        return min(start, time.item(0)), max(end, time.item(-1) + 1)

    def _following(self, key: DayKey) -> DayKey | None:
        """The next finished day, unless it is pruned or does not rest on a stored history."""
        query = f"SELECT date, digest FROM days WHERE {ONE_SENSOR} AND date > ? ORDER BY 1 LIMIT 1"
        row = self.db.execute(query, key).fetchone()
        if row is None or row[1] is None:
            return None
        following = DayKey(key.station, key.sensor, row[0])
        return following if self.stored_history(following) else None

    def _reopen(self, key: DayKey) -> int:
        """Mark a finished day as unfinished. Gives the stamp of the mark.

        The mark is a missing sample at a stamp that the day has, which changes nothing.
        """
        stamp: int = self.db.execute(f"SELECT first FROM days WHERE {ONE_DAY}", key).fetchone()[0]
        nothing = np.full(1, np.nan)
        samples = Samples(
            time=np.array([stamp], np.int64),
            gti=nothing,
            poa=nothing,
            aoi=nothing,
            gti_star=nothing,
            k_star=nothing,
            sky=np.zeros(1, np.uint8),
            quality=np.full(1, Quality.MISSING, np.uint8),
        )
        date = dt.date.fromisoformat(key.date)
        mark = Observation(
            station=key.station, sensor=key.sensor, date=date, samples=samples, late=True
        )
        self._insert(key, mark)
        return stamp

    def _store(self, key: DayKey, day: SensorDay) -> None:
        first, last = day.samples.time[[0, -1]].tolist()
        overview = pack(Trace.of(day.samples).thin(OVERVIEW_BIN))
        digest = write_day(self.folder, key, day)
        self.db.execute(f"DELETE FROM pending WHERE {ONE_DAY}", key)
        self.db.execute(f"DELETE FROM events WHERE {ONE_DAY}", key)
        self.db.execute(
            "DELETE FROM events WHERE station = ? AND sensor = ? AND date IS NULL"
            " AND time BETWEEN ? AND ?",
            (key.station, key.sensor, first, last),
        )
        self.db.execute(
            "REPLACE INTO days VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
            (*key, first, last, _text(day.day), overview, digest),
        )
        history = day.history and pack(day.history)
        self.db.execute("REPLACE INTO histories VALUES (?, ?, ?, ?)", (*key, history))
        self._put_events(day.events, key.date)
        self._note_latest(key, day.live, None)

    def _is_pruned(self, key: DayKey) -> bool:
        query = f"SELECT 1 FROM days WHERE {ONE_DAY} AND digest IS NULL"
        return self.db.execute(query, key).fetchone() is not None

    def _ended_at(self, station: str, sensor: str) -> int:
        """The newest stamp of a day that the processor has closed, or that was finished."""
        if (station, sensor) not in self._ended:
            row = self.db.execute(
                "SELECT time FROM records WHERE topic = ? AND station = ?"
                " AND json_extract(body, '$.sensor') = ? ORDER BY time DESC LIMIT 1",
                (Day.topic, station, sensor),
            ).fetchone()
            query = f"SELECT coalesce(max(last), {_NEVER}) FROM days WHERE {ONE_SENSOR}"
            (finished,) = self.db.execute(query, (station, sensor)).fetchone()
            self._ended[station, sensor] = max(row[0] if row else _NEVER, finished)
        return self._ended[station, sensor]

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
        risk = samples.extra.get(RISK)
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
        values = (*key, self._joined_to.get(key, _NEVER))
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
