"""An unbroken run of overirradiance."""

from typing import ClassVar, Literal, TypeAlias

from sunsurge.core.times import iso
from sunsurge.messages.cloud import Cloud
from sunsurge.messages.wire import Record

Kind: TypeAlias = Literal["OI", "EOI"]


class Event(Record, kw_only=True):
    """Sent with its first sample, again when it closes, and again if a scene is joined to it.

    `time` and `end` are the stamps of the first and the last sample.
    """

    topic: ClassVar[str] = "events"

    sensor: str
    kind: Kind
    state: Literal["open", "closed", "final"]
    """`open` and `closed` rest on the live GTI*; `final` comes from the day's final pass."""
    end: int
    duration_s: float
    peak: float
    peak_time: int
    peak_k_star: float | None
    excess_wh_m2: float
    """Irradiation above GTI*."""
    ape_shift: float | None = None
    """APE at the peak minus that of the day's clear sky, in eV."""
    cloud: Cloud | None = None
    scene_age_s: float | None = None
    """The peak's time minus the scene's."""

    @property
    def revision(self) -> int:
        # An event that was closed by the clock closes again, later, if its readings follow.
        return {"open": 0, "closed": 1 + self.end - self.time, "final": 2**62}[self.state]


def event_id(station: str, sensor: str, kind: Kind, start: int) -> str:
    return f"{station}:{sensor}:{kind}:{iso(start).replace('-', '').replace(':', '')}"
