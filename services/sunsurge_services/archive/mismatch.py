"""Saying in the log, in /health and in a metric that the processor has other settings."""

import logging
import time

from sunsurge.store.archive import Archive
from sunsurge.store.periods import Mismatch, describe, read_mismatches
from sunsurge_services.archive.metrics import Metrics
from sunsurge_services.runtime.context import Health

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
