"""When to run the final pass of the days that have closed."""

import bisect
import logging
import sqlite3
import time
from collections.abc import Iterable

from sunsurge.core.errors import SunsurgeError
from sunsurge.store.day_file import DayKey
from sunsurge.store.writer import ArchiveWriter
from sunsurge_services.archive.metrics import Metrics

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
