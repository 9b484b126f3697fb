"""When to run the final pass of the days that have closed."""

import bisect
import datetime as dt
import logging
import sqlite3
import time
from collections import Counter
from collections.abc import Iterable, Iterator

from sunsurge.core.errors import SunsurgeError
from sunsurge.core.times import DAY, SECOND, day_start
from sunsurge.store.archive import Archive
from sunsurge.store.day_file import DayKey
from sunsurge.store.periods import ONE_SENSOR, SensorKey
from sunsurge.store.pruning import Pruned, prune
from sunsurge.store.unclosed import find_unclosed, write_ends
from sunsurge.store.writer import ArchiveWriter
from sunsurge_services.archive.health import Metrics
from sunsurge_services.runtime.context import Context

log = logging.getLogger(__name__)

_SETTLE_SECONDS = 2.0
"""Late readings come in bursts, so a day must have been quiet for this long."""
_SLICE_SECONDS = 0.5
_RETRY_SECONDS = 600.0


class Finisher:
    def __init__(self, writer: ArchiveWriter, metrics: Metrics) -> None:
        self._writer, self._metrics = writer, metrics
        self._touched: dict[DayKey, float] = {}
        self._filling: dict[tuple[str, str], str] = {}
        """Each sensor's earliest day that has just had samples."""
        self._reopened: set[DayKey] = set()
        """Finished days that need another pass only because an earlier day has changed."""
        self._broken: dict[DayKey, float] = {}
        """When each day whose final pass failed is to be tried again."""
        self._queue: list[DayKey] = []
        """By sensor and date, since each day starts from the one before it."""
        self._looked = 0.0

    @property
    def busy(self) -> bool:
        return bool(self._queue)

    def touch(self, key: DayKey) -> None:
        self._touched[key] = time.monotonic()

    def add(self, keys: Iterable[DayKey]) -> None:
        """Queue days for their final pass, but for those that wait after a failure."""
        now = time.monotonic()
        for key in keys:
            place = bisect.bisect_left(self._queue, key)
            if self._queue[place : place + 1] != [key] and now >= self._broken.get(key, now):
                self._queue.insert(place, key)

    def work(self, everything: bool = False) -> None:
        """Finish days for a moment, or before stopping for as long as a stop can wait."""
        now = time.monotonic()
        if everything or (not self._queue and now - self._looked > _SETTLE_SECONDS):
            self._looked = now
            self._touched = {
                key: when
                for key, when in self._touched.items()
                if now - when < _SETTLE_SECONDS and not everything
            }
            self._filling = {key[:2]: key.date for key in sorted(self._touched, reverse=True)}
            self.add(key for key in self._writer.due() if not self._must_wait(key))
        deadline = now + (5 if everything else _SLICE_SECONDS)
        while self._queue and time.monotonic() < deadline:
            reopened = self._finish(self._queue[0])
            del self._queue[0]
            if reopened:
                self._reopened.add(reopened)
                self.add([] if self._must_wait(reopened) else [reopened])

    def _must_wait(self, key: DayKey) -> bool:
        """While late readings come in, their day and those that it reopened would change again."""
        is_behind = key.date > self._filling.get(key[:2], key.date)
        return key in self._touched or (is_behind and key in self._reopened)

    def _finish(self, key: DayKey) -> DayKey | None:
        """A failure of the disk is everyone's, and is raised. Any other is this day's alone."""
        try:
            reopened = self._writer.finish(key)
        except (OSError, sqlite3.Error) as error:
            if not isinstance(error, PermissionError | NotADirectoryError | FileExistsError):
                raise
            self._set_aside(key, error)
        except Exception as error:  # noqa: BLE001
            self._set_aside(key, error)
        else:
            self._broken.pop(key, None)
            self._reopened.discard(key)
            self._metrics.days.inc()
            return reopened
        return None

    def _set_aside(self, key: DayKey, error: Exception) -> None:
        if key not in self._broken:
            log.error(
                "The day %s stays unfinished, with its samples kept: %s",
                "/".join(key),
                error,
                exc_info=not isinstance(error, SunsurgeError | OSError),
            )
        self._broken[key] = time.monotonic() + _RETRY_SECONDS
        self._metrics.failures.inc()


log = logging.getLogger(__name__)

_CLOSE_EVERY_SECONDS = 5.0
_RETIRED_QUIET = 10 * SECOND


class Backstop:
    """Call `work` only once the service has read its backlog, which may hold the real ends."""

    def __init__(self, writer: ArchiveWriter, finisher: Finisher, context: Context) -> None:
        self._writer, self._finisher, self._context = writer, finisher, context
        network = context.network
        self._sensors = {
            (station.id, sensor.id): (station, sensor)
            for station in network.stations
            for sensor in station.sensors
        }
        # Twice the processor's patience, so that the processor closes a silent station first.
        self._quiet = round(2 * network.rules.station_silent.after * SECOND)
        self._heard: dict[SensorKey, int] = {}
        """When each sensor's last observation reached the bus, late or not."""
        self._next = 0.0

    def hear(self, key: DayKey, arrived: int) -> None:
        self._heard[key[:2]] = arrived

    def is_time(self) -> bool:
        """True once every few seconds."""
        if (now := time.monotonic()) < self._next:
            return False
        self._next = now + _CLOSE_EVERY_SECONDS
        return True

    def work(self) -> None:
        now, writer = self._context.clock(), self._writer
        self._finisher.add(key for key in writer.open_days() if self._is_overdue(key, now))
        ended = find_unclosed(writer, self._context.network, now)
        if ended.alarms or ended.events:
            write_ends(writer, ended)
        for alarm in ended.alarms:
            log.warning("%s: %s", alarm.id, alarm.summary)

    def _is_overdue(self, key: DayKey, now: int) -> bool:
        """Whether the day is over and its sensor is quiet.

        The days of an old record are all over, and must wait while it is being loaded.
        """
        if key[:2] not in self._sensors:
            # It will not finish its day. A processor that has not been restarted may still send.
            sensor = self._writer.network(key.station).stations[0].sensor(key.sensor)
            quiet = min(self._quiet, max(_RETIRED_QUIET, 3 * sensor.step_ms))
            return now - self._last_heard(key) > quiet
        station, sensor = self._sensors[key[:2]]
        end = day_start(dt.date.fromisoformat(key.date), station.longitude) + DAY + sensor.step_ms
        return now - end > self._quiet and now - self._last_heard(key) > self._quiet

    def _last_heard(self, key: DayKey) -> int:
        if key[:2] not in self._heard:
            query = f"SELECT max(arrived) FROM latest WHERE {ONE_SENSOR}"
            (arrived,) = self._writer.db.execute(query, key[:2]).fetchone()
            self._heard[key[:2]] = self._context.clock() if arrived is None else arrived
        return self._heard[key[:2]]


log = logging.getLogger(__name__)

_PRUNE_EVERY_SECONDS = 3600.0
_PRUNE_SLICE_SECONDS = 0.1


class Pruner:
    def __init__(self, archive: Archive, context: Context) -> None:
        self._archive, self._context = archive, context
        self._steps: Iterator[Pruned] | None = None
        self._deleted: Counter[str] = Counter()
        self._next = 0.0

    def work(self) -> None:
        """Prune for a moment: at the start, every hour, and again after a failure."""
        started = time.monotonic()
        if started < self._next:
            return
        steps, self._steps = self._steps, None
        steps = steps or prune(
            self._archive,
            self._context.network.retention,
            self._context.clock(),
        )
        for step in steps:
            self._deleted[step.what] += step.number
            if time.monotonic() > started + _PRUNE_SLICE_SECONDS:
                self._steps = steps
                return
        if deleted := [f"{number} {what}" for what, number in self._deleted.items() if number]:
            log.info("Deleted as past retention: %s.", ", ".join(deleted))
        self._deleted.clear()
        self._next = started + _PRUNE_EVERY_SECONDS
