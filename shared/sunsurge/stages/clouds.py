"""Joining events to satellite scenes by event time, whichever of the two comes first."""

import zlib
from collections.abc import Iterable
from typing import Self

import msgspec
from msgspec.structs import replace

from sunsurge.config.analysis import Analysis
from sunsurge.config.site import Station
from sunsurge.core.times import MINUTE, SECOND
from sunsurge.detection.detector import Detected
from sunsurge.messages.atmosphere import Cloud
from sunsurge.messages.detection import Event
from sunsurge.messages.wire import pack, unpack
from sunsurge.physics import solarposition
from sunsurge.stages.stage import NOTHING, Output, Stage

MAX_SCENE_AGE = 20 * MINUTE

MAX_SCENES = 192
"""Sixteen hours of daylight at one scene in five minutes: enough for the day's final events."""
MAX_EVENTS = 128

_NIGHT_ZENITH = 95.0


class _State(msgspec.Struct):
    scenes: list[Cloud] = []
    events: list[Event] = []


class CloudJoin(Stage):
    """Remembers a station's newest scenes and events. The archive joins what is older."""

    def __init__(self, station: Station) -> None:
        self._station, self.sensors = station, [sensor.id for sensor in station.sensors]
        self._state = _State()
        self._saved: bytes | None = None

    @classmethod
    def create(cls, station: Station, analysis: Analysis) -> Self | None:
        return None if analysis.satellite is None else cls(station)

    def step(self, detected: Detected) -> Output:
        """Give each event the best scene so far. It never waits for a better one."""
        if not detected.events:
            return NOTHING
        kept = {event.id: event for event in self._state.events}
        for event in detected.events:
            joined = enrich(event, self._state.scenes)
            event.cloud, event.scene_age_s = joined.cloud, joined.scene_age_s
            if event.state != "open":
                kept[event.id] = replace(event)
        self._state.events = sorted(kept.values(), key=_by_time)[-MAX_EVENTS:]
        self._saved = None
        return NOTHING

    def receive(self, cloud: Cloud) -> list[Event]:
        """Give the events for which this scene is the best so far, to be sent again."""
        state, scene = self._state, replace(cloud, patch=None)
        revised = []
        for index, event in enumerate(state.events):
            near = abs(event.peak_time - scene.time) <= MAX_SCENE_AGE
            if near and (joined := enrich(event, [scene])) is not event:
                state.events[index] = joined
                revised.append(joined)
        if scene not in state.scenes and self._in_daylight(scene.time):
            state.scenes = sorted([*state.scenes, scene], key=_by_time)[-MAX_SCENES:]
        self._saved = None
        return revised

    def save(self) -> bytes:
        # Checkpoints come far more often than scenes or events, so the bytes are kept.
        if self._saved is None:
            self._saved = zlib.compress(pack(self._state))
        return self._saved

    def restore(self, saved: bytes) -> None:
        self._state, self._saved = unpack(zlib.decompress(saved), _State), saved

    def _in_daylight(self, time: int) -> bool:
        place = self._station.latitude, self._station.longitude
        return bool(solarposition.position(time, *place, altitude=0).zenith[0] < _NIGHT_ZENITH)


def enrich(event: Event, clouds: Iterable[Cloud]) -> Event:
    """Give the event with its best scene, whatever the order or the repeats of `clouds`.

    The best is the nearest to the peak within `MAX_SCENE_AGE`, and the earlier of two as near.
    A scene that saw nothing around the station comes after any that did. The scene that the
    event already has competes too. If nothing changes, the result is `event` itself.
    """
    near = [
        replace(cloud, patch=None)
        for cloud in (*clouds, event.cloud)
        if cloud is not None
        and cloud.station == event.station
        and abs(event.peak_time - cloud.time) <= MAX_SCENE_AGE
    ]
    best = max(near, key=lambda cloud: _rank(event, cloud), default=None)
    age = None if best is None else (event.peak_time - best.time) / SECOND
    if (best, age) == (event.cloud, event.scene_age_s):
        return event
    return replace(event, cloud=best, scene_age_s=age)


def standing(event: Event) -> tuple[object, ...]:
    """Rank the messages that share an event's id.

    Parameters
    ----------
    event : Event
        A message from the `events` topic.

    Returns
    -------
    tuple
        A sort key. The message to keep has the highest: the latest state first, and then the
        best scene by the rule of `enrich`.
    """
    return event.revision, *(_rank(event, event.cloud) if event.cloud else ())


def _rank(event: Event, cloud: Cloud) -> tuple[bool, int, int, str, bytes]:
    saw = cloud.cod is not None or cloud.cloud_fraction is not None
    distance = abs(event.peak_time - cloud.time)
    # The encoded scene breaks the last tie, so that the order of arrival never does.
    return saw, -distance, -cloud.time, cloud.id, msgspec.json.encode(cloud)


def _by_time(record: Cloud | Event) -> tuple[int, str]:
    return record.time, record.id
