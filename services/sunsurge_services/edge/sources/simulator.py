"""Simulated instruments. One thread runs them all."""

import functools
import time
from collections.abc import Sequence

from sunsurge.config.sources import Simulator
from sunsurge.core.times import HOUR, SECOND
from sunsurge.simulation import clock
from sunsurge.simulation.instruments import Instrument
from sunsurge_services.edge.feed import Feed, Worker

_TICK = 100
"""Milliseconds. Ticks fall on the wall clock's own, so a reading leaves as soon as it is due."""


def workers(feeds: Sequence[Feed[Simulator]]) -> list[Worker]:
    return [functools.partial(_run, [_Station(feed) for feed in feeds])]


class _Station:
    """Its cursor is the simulated instant up to which it has read."""

    def __init__(self, feed: Feed[Simulator]) -> None:
        station, source = feed.station, feed.source
        self.feed = feed
        self._instruments = [Instrument(station, each, source.seed) for each in station.sensors]
        start = clock.start_of(station, source, feed.clock())
        self._time = int(feed.cursors().get("time", start - 1))
        feed.working()

    def tick(self, elapsed: int) -> None:
        feed, before = self.feed, self._time
        self._time = clock.advance(feed.station, feed.source, before, elapsed, feed.clock())
        if feed.source.speed == 1:
            # After a long stop it leaves a gap, as a real instrument would.
            before = max(before, self._time - HOUR)
        if frames := [part for each in self._instruments for part in each.read(before, self._time)]:
            feed.put(frames, {"time": b"%d" % self._time})


def _run(stations: Sequence[_Station]) -> None:
    feed = stations[0].feed
    then = time.monotonic_ns() // 1_000_000
    while not feed.stop.wait((_TICK - feed.clock() % _TICK) / SECOND):
        now = time.monotonic_ns() // 1_000_000
        # A machine that cannot keep up runs slower, and does not fall ever further behind.
        elapsed, then = min(now - then, 2 * SECOND), now
        for station in stations:
            station.tick(elapsed)
