"""A sensor's day: its clear-sky fit and its summary."""

import datetime as dt
from typing import ClassVar, Literal, TypeAlias

import msgspec

from sunsurge.core.times import iso
from sunsurge.messages.atmosphere import Cloud
from sunsurge.messages.wire import Record

Source: TypeAlias = Literal["day", "recent", "poa"]


class Fit(msgspec.Struct, frozen=True):
    """The line POA = m GTI + b through clear samples, so that GTI* = (POA - b) / m."""

    m: float = 1.0
    b: float = 0.0
    source: Source = "poa"
    clear_samples: int = 0

    @classmethod
    def from_line(cls, gain: float, offset: float, source: Source, clear_samples: int) -> "Fit":
        """The fit for which GTI* = gain POA + offset."""
        return cls(1 / gain, -offset / gain + 0.0, source, clear_samples)

    @property
    def line(self) -> tuple[float, float]:
        """The gain and the offset."""
        return 1 / self.m, -self.b / self.m


class DaySummary(msgspec.Struct, frozen=True):
    irradiation_wh_m2: float | None = None
    peak_sun_hours: float | None = None
    kt: float | None = None
    completeness: float | None = None
    fractal_dimension: float | None = None
    day_class: Literal["clear", "partly_cloudy", "overcast"] | None = None


class Day(Record, kw_only=True):
    """Sent when a solar day closes. `time` is the stamp of its last sample."""

    topic: ClassVar[str] = "fits"

    sensor: str
    date: dt.date
    fit: Fit
    summary: DaySummary = DaySummary()
    oi_events: int
    eoi_events: int
    peak: float | None
    """The highest good sample."""

    @property
    def revision(self) -> int:
        return self.time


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
