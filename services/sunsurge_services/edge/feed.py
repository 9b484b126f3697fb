"""What a source is given: its settings, and a way to hand in readings and report trouble."""

import logging
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Generic, TypeAlias, TypeVar

import numpy as np

from sunsurge.config.site import Station
from sunsurge.core.times import SECOND, iso
from sunsurge.messages.frame import Frame
from sunsurge_services.edge.spool import Metrics, Spool, count_readings
from sunsurge_services.runtime.context import Context

log = logging.getLogger(__name__)

_REPORT_SECONDS = 60.0

S = TypeVar("S")

Worker: TypeAlias = Callable[[], None]
"""Reads one or more feeds on a thread of its own, and returns soon after `stop` is set."""


class Feed(Generic[S]):
    """One source of one station. Its `name` labels its metrics and keys its cursors."""

    def __init__(
        self,
        station: Station,
        source: S,
        name: str,
        context: Context,
        spool: Spool,
        metrics: Metrics,
    ) -> None:
        self.station, self.source, self.spool = station, source, spool
        self.stop, self.clock = context.stop, context.clock
        self.key = f"{station.id}/{name}"
        labels = (station.id, name)
        self._readings = metrics.readings.labels(*labels)
        self._skipped = metrics.skipped.labels(*labels)
        self._errors = metrics.errors.labels(*labels)
        self._up = metrics.source_up.labels(*labels)
        self._future = round(context.network.processor.future_seconds * SECOND)
        self._trouble: str | None = None
        self._next_report = 0.0

    def cursors(self) -> dict[str, bytes]:
        return self.spool.cursors(self.key)

    def put(
        self,
        frames: Iterable[Frame],
        cursors: Mapping[str, bytes | None] | None = None,
        then: Callable[[], object] | None = None,
    ) -> None:
        """Spool frames, and with them the cursors from which to go on after a restart."""
        frames = [part for frame in frames for part in self._future_apart(frame)]
        self._readings.inc(sum(map(count_readings, frames)))
        keyed = {(self.key, name): cursor for name, cursor in (cursors or {}).items()}
        self.spool.put(frames, keyed, then)

    def put_values(self, stamp: int, values: dict[str, float]) -> None:
        columns = {name: np.array([value], np.float64) for name, value in values.items()}
        self.put([Frame(station=self.station.id, time=np.array([stamp]), values=columns)])

    def working(self) -> None:
        self._up.set(1)
        if self._trouble is not None:
            log.info("%s is working again.", self.key)
            self._trouble = None

    def failing(self, trouble: str) -> None:
        """Count a failed attempt. A trouble is logged when it begins, not each time."""
        self._up.set(0)
        self._errors.inc()
        if self._trouble is None or (trouble != self._trouble and self._may_report()):
            log.warning("%s: %s", self.key, trouble)
            self._trouble = trouble

    def skipped(self, count: int, reason: str) -> None:
        """Count input that cannot be used. It is logged at most once a minute."""
        self._skipped.inc(count)
        if self._may_report():
            log.warning("%s: %s", self.key, reason)

    def _future_apart(self, frame: Frame) -> list[Frame]:
        """A processor of the first release rejects a frame whole, so such stamps travel apart."""
        ahead = frame.time > self.clock() + self._future
        if not ahead.any():
            return [frame]
        if self._may_report():
            log.warning(
                "%s: %s is in the future. Check the clocks and the station's `timezone`.",
                self.key,
                iso(frame.time[ahead].min()),
            )
        return [frame.take(~ahead), frame.take(ahead)]

    def _may_report(self) -> bool:
        if time.monotonic() < self._next_report:
            return False
        self._next_report = time.monotonic() + _REPORT_SECONDS
        return True
