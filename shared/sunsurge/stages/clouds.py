"""This package's part in the live pipeline: events get their scene, whichever comes first."""

import zlib

import msgspec
from msgspec.structs import replace

from sunsurge.config.network import Network
from sunsurge.config.station import Station
from sunsurge.messages.cloud import Cloud
from sunsurge.messages.event import Event
from sunsurge.messages.wire import pack, unpack
from sunsurge.physics import sun
from sunsurge.stages.cloud_join import MAX_SCENE_AGE, enrich
from sunsurge.stages.stage import Detected, Stage

MAX_SCENES = 192
"""Sixteen hours of daylight at one scene in five minutes: enough for the day's final events."""
MAX_EVENTS = 128

_NIGHT_ZENITH = 95.0


class _Memory(msgspec.Struct):
    scenes: list[Cloud] = []
    events: list[Event] = []


class CloudJoin:
    """Remembers a station's newest scenes and events. The archive joins what is older."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._memory = _Memory()
        self._saved: bytes | None = None

    def step(self, detected: Detected) -> tuple[()]:
        """Give each event the best scene so far. It never waits for a better one."""
        if not detected.events:
            return ()
        kept = {event.id: event for event in self._memory.events}
        for event in detected.events:
            joined = enrich(event, self._memory.scenes)
            event.cloud, event.scene_age_s = joined.cloud, joined.scene_age_s
            if event.state != "open":
                kept[event.id] = replace(event)
        self._memory.events = sorted(kept.values(), key=_by_time)[-MAX_EVENTS:]
        self._saved = None
        return ()

    def receive(self, cloud: Cloud) -> list[Event]:
        """The events for which this scene is the best so far, to be sent again."""
        memory, scene = self._memory, replace(cloud, patch=None)
        revised = []
        for index, event in enumerate(memory.events):
            near = abs(event.peak_time - scene.time) <= MAX_SCENE_AGE
            if near and (joined := enrich(event, [scene])) is not event:
                memory.events[index] = joined
                revised.append(joined)
        if scene not in memory.scenes and self._by_day(scene.time):
            memory.scenes = sorted([*memory.scenes, scene], key=_by_time)[-MAX_SCENES:]
        self._saved = None
        return revised

    def save(self) -> bytes:
        if self._saved is None:
            self._saved = zlib.compress(pack(self._memory))
        return self._saved

    def restore(self, saved: bytes) -> None:
        self._memory, self._saved = unpack(zlib.decompress(saved), _Memory), saved

    def _by_day(self, time: int) -> bool:
        place = self._station.latitude, self._station.longitude
        return bool(sun.position(time, *place, altitude=0).zenith[0] < _NIGHT_ZENITH)


def _by_time(record: Cloud | Event) -> tuple[int, str]:
    return record.time, record.id


def stages(station: Station, network: Network) -> dict[str, Stage]:
    return {} if network.satellite is None else {"cloud": CloudJoin(station)}
