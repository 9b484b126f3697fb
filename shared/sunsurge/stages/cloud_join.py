"""Joining events to scenes by event time."""

from collections.abc import Iterable

import msgspec
from msgspec.structs import replace

from sunsurge.core.times import MINUTE, SECOND
from sunsurge.messages.cloud import Cloud
from sunsurge.messages.event import Event

MAX_SCENE_AGE = 20 * MINUTE


def enrich(event: Event, clouds: Iterable[Cloud]) -> Event:
    """The event with the best scene, whatever the order or the repeats of `clouds`.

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
    best = max(near, key=lambda cloud: _merit(event, cloud), default=None)
    age = None if best is None else (event.peak_time - best.time) / SECOND
    if (best, age) == (event.cloud, event.scene_age_s):
        return event
    return replace(event, cloud=best, scene_age_s=age)


def standing(event: Event) -> tuple[object, ...]:
    """Of the messages that share an id, the one to keep has the highest standing."""
    return event.revision, *(_merit(event, event.cloud) if event.cloud else ())


def _merit(event: Event, cloud: Cloud) -> tuple[bool, int, int, str, bytes]:
    saw = cloud.cod is not None or cloud.cloud_fraction is not None
    distance = abs(event.peak_time - cloud.time)
    return saw, -distance, -cloud.time, cloud.id, msgspec.json.encode(cloud)
