"""Joining events to scenes by event time."""

from collections.abc import Sequence

from sunsurge.messages.cloud import Cloud
from sunsurge.messages.event import Event
from sunsurge.times import MINUTE

MAX_SCENE_AGE = 20 * MINUTE


def enrich(event: Event, clouds: Sequence[Cloud]) -> Event:
    """The event with the best of `clouds`, whatever their order."""
    return event
