"""What the archive service exports."""

import logging
import shutil
import time
from pathlib import Path

from prometheus_client import CollectorRegistry, Counter, Gauge

from sunsurge.store.archive import Archive
from sunsurge.store.periods import Mismatch, describe, read_mismatches
from sunsurge_services.runtime.context import Health


class Metrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        def counter(name: str, text: str) -> Counter:
            return Counter(f"sunsurge_archive_{name}", text, registry=registry)

        self.stored = counter("messages", "Messages stored.")
        self.rejects = counter("rejects", "Messages that could not be used.")
        self.days = counter("days", "Final passes run.")
        self.failures = counter("failures", "Failed writes or reads, such as on a full disk.")
        self.lag = Gauge(
            "sunsurge_archive_lag_messages", "Messages not yet read.", registry=registry
        )
        self.mismatches = Gauge(
            "sunsurge_archive_mismatched_sensors",
            "Sensors for which the processor's settings differ from the archive's.",
            registry=registry,
        )


log = logging.getLogger(__name__)

RESERVE_BYTES = 32_000_000
"""Left free on the disk. Reading and deleting take room too, and a full disk would stop both."""
_STEADY_SECONDS = 3.0


def reserve(disk_bytes: int) -> int:
    return min(RESERVE_BYTES, disk_bytes // 8)


class Trouble:
    """It is over once each task that failed has worked again, and gone on working for a while."""

    def __init__(self, folder: Path, health: Health, metrics: Metrics) -> None:
        self._folder, self._health, self._metrics = folder, health, metrics
        self._working_since: dict[str, float | None] = {}
        self._full = False

    def require_room(self) -> None:
        """Once full, it takes twice the room to resume, so that it does not flap."""
        disk = shutil.disk_usage(self._folder)
        self._full = disk.free < reserve(disk.total) * (2 if self._full else 1)
        if self._full:
            raise OSError(f"only {disk.free // 1_000_000} MB are left on its disk")

    def failed(self, task: str, sentence: str) -> None:
        self._metrics.failures.inc()
        if not self._working_since:
            log.error("%s The archive waits, and loses nothing while the bus keeps it.", sentence)
        self._working_since[task] = None
        self._health.problems["archive"] = sentence

    def has(self, task: str) -> bool:
        return self._working_since.get(task, 0) is None

    def worked(self, task: str) -> None:
        if self.has(task):
            self._working_since[task] = time.monotonic()

    def review(self) -> None:
        steady = time.monotonic() - _STEADY_SECONDS
        since = self._working_since.values()
        if since and all(each is not None and each < steady for each in since):
            self._working_since.clear()
            del self._health.problems["archive"]
            log.info("The archive is storing again.")


log = logging.getLogger(__name__)

_PROBLEM = "settings"
_EVERY_SECONDS = 1.0
_REPEAT_SECONDS = 600.0


class MismatchReport:
    def __init__(self, archive: Archive, health: Health, metrics: Metrics) -> None:
        self._archive, self._health, self._metrics = archive, health, metrics
        self._found: list[Mismatch] = []
        self._next_look = self._next_log = 0.0

    def work(self) -> None:
        """The log has it at once, and then every 10 minutes for as long as it lasts."""
        if (now := time.monotonic()) < self._next_look:
            return
        self._next_look = now + _EVERY_SECONDS
        before, self._found = self._found, read_mismatches(self._archive.db)
        self._metrics.mismatches.set(len(self._found))
        if self._found:
            self._health.problems[_PROBLEM] = sentence = describe(self._found)
            if not before or now >= self._next_log:
                self._next_log = now + _REPEAT_SECONDS
                log.error("%s", sentence)
        elif before:
            del self._health.problems[_PROBLEM]
            log.info("The processor and the archive have the same settings again.")
