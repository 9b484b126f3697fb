"""Telling a disk that has no room from a mistake, and saying when the service waits for it."""

import contextlib
import errno
import logging
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from sunsurge.core.errors import InputError, TransientError
from sunsurge_services.alerts.hook import Metrics
from sunsurge_services.runtime.context import Health

log = logging.getLogger(__name__)

RETRY_SECONDS = 1.0
STEADY_SECONDS = 3.0
"""A nearly full disk takes some writes. It counts as working after this long without a failure."""

_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


class StorageError(TransientError):
    """The disk is full or failing. Nothing was changed, and trying again later is safe."""

    def __init__(self, path: Path, reason: object) -> None:
        super().__init__(f"Cannot write {path}: {reason}. Check the disk's free space.")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Raise `StorageError` for what waiting can mend, and `InputError` for the rest."""
    try:
        yield
    except OSError as error:
        if error.errno in _DISK_ERRORS:
            raise StorageError(path, error.strerror) from None
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Check `data_dir` and the folder's owner."
        ) from None


class StorageHealth:
    """Reports an outage once, in the log, in /health and in a gauge. Threads may share it."""

    def __init__(self, health: Health, metrics: Metrics) -> None:
        self._health, self._gauge = health, metrics.storage_up
        self._lock = threading.Lock()
        self._failing: set[str] = set()
        self._last_failure: float | None = None
        self._gauge.set(1)

    @contextlib.contextmanager
    def attempt(self, task: str) -> Iterator[None]:
        """Report a `StorageError` in place of raising it. The caller must try the task again."""
        try:
            yield
        except StorageError as error:
            self._failed(task, error)
        else:
            self._worked(task)

    def _failed(self, task: str, error: StorageError) -> None:
        with self._lock:
            if self._last_failure is None:
                log.error(
                    "%s New alarms wait, and none is lost while the bus keeps them. "
                    "Inverter limits are still released.",
                    error,
                )
            self._failing.add(task)
            self._last_failure = time.monotonic()
            self._health.problems["alerts"] = str(error)
            self._gauge.set(0)

    def _worked(self, task: str) -> None:
        with self._lock:
            self._failing.discard(task)
            if self._failing or self._last_failure is None:
                return
            if time.monotonic() - self._last_failure >= STEADY_SECONDS:
                self._last_failure = None
                self._health.problems.pop("alerts", None)
                self._gauge.set(1)
                log.info("The alerts service is storing again.")
