"""An event's APE against that of its day's clear sky."""

from sunsurge.messages.event import Event
from sunsurge.messages.observation import Samples


def with_ape_shift(events: list[Event], samples: Samples) -> list[Event]:
    """The final pass's events, given all of the day's final samples."""
    return events
