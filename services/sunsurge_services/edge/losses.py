"""Counting and logging the readings that a full spool drops."""

import logging
import time

from prometheus_client import Counter

log = logging.getLogger(__name__)

_REPORT_SECONDS = 60.0


class Losses:
    def __init__(self, counter: Counter) -> None:
        self._counter = counter
        self._unreported, self._next_report = 0, 0.0

    def add(self, readings: int) -> None:
        self._counter.inc(readings)
        self._unreported += readings

    def report(self, now: bool = False) -> None:
        """Log what was dropped since the last report, if that was a minute ago."""
        if self._unreported and (now or time.monotonic() >= self._next_report):
            log.error(
                "The spool is full: dropped %d of the oldest readings. Restore the link to "
                "Kafka, free disk space or raise `edge.spool_megabytes`.",
                self._unreported,
            )
            self._unreported, self._next_report = 0, time.monotonic() + _REPORT_SECONDS
