"""What the service expects of a source of scenes, and what it gives each one."""

import contextlib
import logging
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Protocol

from sunsurge.config.analysis import Satellite
from sunsurge.config.site import Station
from sunsurge.core.errors import InputError
from sunsurge.io.satellite.files import read_file
from sunsurge.messages.atmosphere import Cloud
from sunsurge_services.runtime.context import Context
from sunsurge_services.satellite.metrics import Metrics

log = logging.getLogger(__name__)

NAME = "satellite"

_ROUND_SECONDS = 30.0
_LONGEST_WAIT = 32
"""Polls between two attempts at something that keeps failing."""


class Source(Protocol):
    def scenes(self) -> Iterator[list[Cloud]]:
        """One round: the clouds of each scene that is new, the newest first.

        A scene counts as done when the next is asked for. If the caller stops before that,
        a later round gives it again.
        """

    def close(self) -> None: ...


class Work:
    """The attempts of one run: which have failed, when to make them again, and when to stop."""

    def __init__(self, context: Context, settings: Satellite) -> None:
        self.context, self.settings = context, settings
        self.metrics = Metrics(context.registry, context.clock)
        self.folder = context.network.data_dir / NAME
        self.failing: set[str] = set()
        self._waits: dict[str, tuple[int, float]] = {}
        self._views: dict[str, bool] = {}
        self._round_ends = float("inf")

    def start_round(self) -> None:
        self._round_ends = time.monotonic() + max(_ROUND_SECONDS, self.settings.poll_seconds)

    def round_is_over(self) -> bool:
        """A long backlog is cut into rounds, so that a new scene never waits behind it."""
        return self.stopping() or time.monotonic() > self._round_ends

    def stopping(self) -> bool:
        """Also tells the health check that the service is at work."""
        self.context.health.beat(NAME)
        return self.context.stop.is_set()

    def is_due(self, task: str) -> bool:
        return time.monotonic() >= self._waits.get(task, (0, 0.0))[1]

    def postpone(self, task: str) -> int:
        """Double the wait before the task's next attempt, and say how many there have been."""
        count = self._waits.get(task, (0, 0.0))[0] + 1
        polls = min(2 ** min(count - 1, 20) - 1, _LONGEST_WAIT)
        self._waits[task] = count, time.monotonic() + polls * self.settings.poll_seconds
        return count

    def forget(self, task: str) -> None:
        self._waits.pop(task, None)
        self.failing.discard(task)

    @contextlib.contextmanager
    def attempt(self, step: str, task: str) -> Iterator[None]:
        """Count a failure in place of raising it, and log the task's first."""
        try:
            yield
        except (InputError, OSError) as error:
            if self.context.stop.is_set():
                return
            self.metrics.failures.labels(step).inc()
            self.postpone(task)
            if task not in self.failing:
                log.warning("Cannot %s %s, and will try again. %s", step, task, error)
            self.failing.add(task)

    def read(self, path: Path, stations: Sequence[Station]) -> list[list[Cloud]]:
        """The clouds of each scene in a file."""
        scenes = [scene.clouds for scene in read_file(path, stations, self.settings)]
        seen = {cloud.station for clouds in scenes for cloud in clouds}
        for station in stations:
            self.note_view(station, station.id in seen, path.name)
        return scenes

    def note_view(self, station: Station, seen: bool, what: str) -> None:
        """Say once that a station is out of view, unless another scene has held it."""
        if not seen and station.id not in self._views:
            log.warning("Station %s is out of view of %s, and gets no cloud.", station.id, what)
        self._views[station.id] = seen or self._views.get(station.id, False)
        self.metrics.in_view.labels(station.id).set(self._views[station.id])
