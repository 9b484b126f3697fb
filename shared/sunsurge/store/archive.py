"""Reading an archive, also while the archive service writes to it."""

import contextlib
import datetime as dt
import functools
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Self, TypeVar

import msgspec

from sunsurge.config.network import Network
from sunsurge.config.site import Station
from sunsurge.core.errors import InputError
from sunsurge.detection.sensor_day import History, SensorDay
from sunsurge.detection.settings import ALWAYS, Period, Settings
from sunsurge.messages.atmosphere import Cloud
from sunsurge.messages.detection import Day, Event
from sunsurge.messages.observation import Observation, Samples
from sunsurge.messages.wire import Record, decode, unpack
from sunsurge.physics.clearsky import clear_sky
from sunsurge.pipeline.final import final_pass
from sunsurge.stages.clouds import MAX_SCENE_AGE, enrich
from sunsurge.store import database
from sunsurge.store.day_file import DayKey, read_day
from sunsurge.store.periods import read_periods

R = TypeVar("R", bound=Record)

ONE_DAY = "station = ? AND sensor = ? AND date = ?"


class UnreadableDayError(InputError):
    """A fault of the archive, and not of what was asked of it."""


class Archive:
    """For one thread at a time. A time range includes its `start` and not its `end`."""

    def __init__(self, folder: Path, create: bool = False) -> None:
        self.folder = Path(folder)
        self.db = database.connect(self.folder, create)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.db.close()

    def station_ids(self) -> list[str]:
        return [row[0] for row in self.db.execute("SELECT id FROM stations ORDER BY rowid")]

    def network(self, station: str) -> Network:
        """The settings under which a station was last archived: a network of that station."""
        row = self.db.execute("SELECT settings FROM stations WHERE id = ?", (station,)).fetchone()
        if row is None:
            known = ", ".join(self.station_ids()[:20])
            raise InputError(f"The archive has no station {station!r}. Choose one of: {known}.")
        return _settings(row[0])

    def stations(self, ids: Collection[str] | None = None) -> list[Station]:
        """All of them, or those of `ids` that the archive has."""
        only = "1" if ids is None else f"id IN ({', '.join('?' * len(ids))})"
        query = f"SELECT settings FROM stations WHERE {only} ORDER BY rowid"
        rows = self.db.execute(query, tuple(ids or ())).fetchall()
        return [_settings(text).stations[0] for (text,) in rows]

    def records(
        self,
        kind: type[R],
        station: str | None = None,
        start: int | None = None,
        end: int | None = None,
    ) -> list[R]:
        """Messages of one kind as they were sent, by time. For events, see `events`."""
        where, values = _within(station, start, end)
        query = f"SELECT body FROM records WHERE topic = ? AND {where} ORDER BY time, id"
        return self.decoded(kind, query, kind.topic, *values)

    def events(
        self, station: str | None = None, start: int | None = None, end: int | None = None
    ) -> list[Event]:
        """By start: final where the day has closed, else live; each with its cloud scene."""
        where, values = _within(station, start, end)
        query = f"SELECT body FROM events WHERE {where} ORDER BY time, id"
        return [self.with_cloud(event) for event in self.decoded(Event, query, *values)]

    def with_cloud(self, event: Event) -> Event:
        start, end = event.peak_time - MAX_SCENE_AGE, event.peak_time + MAX_SCENE_AGE + 1
        return enrich(event, self.records(Cloud, event.station, start, end))

    def day_keys(
        self, station: str, first: dt.date = dt.date.min, last: dt.date = dt.date.max
    ) -> list[DayKey]:
        """The days that have samples, by date and then in the order of the station's sensors."""
        rank = {each.id: n for n, each in enumerate(self.network(station).stations[0].sensors)}
        part = "SELECT station, sensor, date FROM {} WHERE station = ?1 AND date BETWEEN ?2 AND ?3"
        query = f"{part.format('day_files')} UNION {part.format('pending')}"
        keys = map(DayKey._make, self.db.execute(query, (station, str(first), str(last))))
        return sorted(keys, key=lambda key: (key.date, rank[key.sensor]))

    def sensor_days(
        self, station: str, first: dt.date = dt.date.min, last: dt.date = dt.date.max
    ) -> Iterator[SensorDay]:
        network = self.network(station)
        histories: dict[str, History | None] = {}
        for key in self.day_keys(station, first, last):
            day = self.sensor_day(key, network, histories.get(key.sensor))
            histories[key.sensor] = day.history
            yield day

    def sensor_day(self, key: DayKey, network: Network, before: History | None = None) -> SensorDay:
        """A day that is still open gets its final pass here, from its samples so far.

        `before` is the history of the preceding day, if the caller has it at hand.
        """
        station = network.station(key.station)
        sensor = station.sensor(key.sensor)
        if self.db.execute(f"SELECT 1 FROM pending WHERE {ONE_DAY}", key).fetchone():
            before = before or self._provisional_history(key, network)
            day = self.judge(key, network, self.observations(key), before)
        else:
            live, final = self.day_file(key)
            query = f"SELECT body FROM events WHERE {ONE_DAY} ORDER BY time, id"
            day = SensorDay(
                station=station,
                sensor=sensor,
                curve=clear_sky(station.mount(sensor), live.date),
                samples=final,
                live=live.samples,
                spectra=live.spectra,
                events=self.decoded(Event, query, *key),
                day=self.decoded(Day, f"SELECT body FROM day_files WHERE {ONE_DAY}", *key)[0],
                prior=live.prior,
            )
        day.events[:] = map(self.with_cloud, day.events)
        return day

    def judge(
        self, key: DayKey, network: Network, parts: Sequence[Observation], before: History | None
    ) -> SensorDay:
        """The final pass of these observations, under the settings of their time."""
        station = network.station(key.station)
        periods = read_periods(self.db, key.station, key.sensor)
        return final_pass(
            station, station.sensor(key.sensor), network.analysis, parts, before, periods
        )

    def judge_revised(self, key: DayKey, network: Network, parts: list[Observation]) -> SensorDay:
        """The final pass of a reprocessed day: under `network`, from its first part's prior."""
        station = network.station(key.station)
        sensor, date = station.sensor(key.sensor), parts[0].date
        settings = Settings.of(station, sensor, network.analysis)
        if before := self.history_before(key, network):
            before = before.on(date, settings.mounting()).with_prior(parts[0].prior, date)
        return final_pass(
            station, sensor, network.analysis, parts, before, [Period(ALWAYS, settings)]
        )

    def history_before(self, key: DayKey, network: Network) -> History | None:
        """That of the nearest finished day before this one."""
        if (earlier := self._day_before("days", key)) is None:
            return None
        if (body := self.stored_history(earlier)) is not None:
            return unpack(body, History)
        # The first release kept none, but the day's file has the fit that it started from.
        with contextlib.suppress(UnreadableDayError):
            stored, _ = self.day_file(earlier, spectra=False)
            return self.judge(earlier, network, [stored], None).history
        return None

    def stored_history(self, key: DayKey) -> bytes | None:
        if not database.has_additions(self.db):
            return None
        row = self.db.execute(f"SELECT body FROM histories WHERE {ONE_DAY}", key).fetchone()
        return row[0] if row else None

    def _provisional_history(self, key: DayKey, network: Network) -> History | None:
        """Like `history_before`, but it also looks back through one day that is still open."""
        waiting, finished = self._day_before("pending", key), self._day_before("days", key)
        if waiting and not (finished and finished > waiting):
            # Behind a longer queue of open days, the fit that the processor had is the best known.
            is_first = self._day_before("pending", waiting) is None
            before = self.history_before(waiting, network) if is_first else None
            with contextlib.suppress(UnreadableDayError):
                if parts := self.observations(waiting):
                    return self.judge(waiting, network, parts, before).history
        return self.history_before(key, network)

    def _day_before(self, table: str, key: DayKey) -> DayKey | None:
        query = f"SELECT max(date) FROM {table} WHERE station = ? AND sensor = ? AND date < ?"
        (date,) = self.db.execute(query, key).fetchone()
        return DayKey(key.station, key.sensor, date) if date else None

    def observations(self, key: DayKey) -> list[Observation]:
        """All that the archive has of a day, with its live values, in the order of arrival."""
        # Samples move from `pending` to the file, so reading in that order misses none.
        query = f"SELECT body FROM pending WHERE {ONE_DAY} ORDER BY rowid"
        pending = [decode(body, Observation) for (body,) in self.db.execute(query, key)]
        finished = self.db.execute(f"SELECT 1 FROM day_files WHERE {ONE_DAY}", key).fetchone()
        return [self.day_file(key)[0], *pending] if finished else pending

    def day_file(self, key: DayKey, spectra: bool = True) -> tuple[Observation, Samples]:
        """A finished day with its live values, and its final samples."""
        try:
            return read_day(self.folder, key, spectra)
        except InputError as error:
            raise UnreadableDayError(str(error)) from None

    def decoded(self, kind: type[R], query: str, *values: object) -> list[R]:
        """The records whose bodies a query selects."""
        return [decode(body.encode(), kind) for (body,) in self.db.execute(query, values)]


@functools.lru_cache(maxsize=20_000)
def _settings(text: str) -> Network:
    return msgspec.json.decode(text, type=Network, dec_hook=lambda _, text: Path(text))


def _within(station: str | None, start: int | None, end: int | None) -> tuple[str, list[object]]:
    given = {"station = ?": station, "time >= ?": start, "time < ?": end}
    clauses = {clause: value for clause, value in given.items() if value is not None}
    return " AND ".join(clauses) or "1", list(clauses.values())
