"""Saying once, in the log and in /health, that the archive cannot go on, and when it can again."""

import logging
import shutil
import time
from pathlib import Path

from sunsurge_services.archive.metrics import Metrics
from sunsurge_services.runtime.context import Health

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
