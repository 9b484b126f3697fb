"""Counts, durations and times, as a reader wants them."""

import datetime as dt
from dataclasses import dataclass
from typing import Self

from sunsurge.config.station import Station
from sunsurge.times import SECOND, parse_zone, to_datetime


@dataclass(frozen=True)
class Clock:
    """The station's zone, which is also that of its files; or UTC if it has none."""

    name: str
    zone: dt.tzinfo

    @classmethod
    def of(cls, station: Station) -> Self:
        zone = parse_zone(station.timezone or "UTC")
        return cls(str(zone).replace(":00", "").replace("-0", "-").replace("+0", "+"), zone)

    def at(self, time: int) -> dt.datetime:
        return to_datetime(time).astimezone(self.zone)

    def stamp(self, time: int) -> str:
        """With seconds and milliseconds only where there are any."""
        precision = "milliseconds" if time % SECOND else "seconds"
        text = self.at(time).replace(tzinfo=None).isoformat(" ", precision)
        return text.removesuffix(":00")

    def dates(self, first: int, last: int) -> str:
        start, end = self.at(first).date(), self.at(last).date()
        return f"{start} to {end}" if start < end else str(start)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def duration(seconds: float) -> str:
    """In at most two units, such as `40 s`, `2 min 5 s` or `3 h 20 min`."""
    if seconds < 59.5:
        return f"{seconds:.3g} s"
    if seconds < 3599.5:
        large, small, names = *divmod(round(seconds), 60), ("min", "s")
    elif seconds < 3 * 86400:
        large, small, names = *divmod(round(seconds / 60), 60), ("h", "min")
    else:
        large, small, names = *divmod(round(seconds / 3600), 24), ("days", "h")
    return f"{large:,} {names[0]}" + f" {small} {names[1]}" * bool(small)


def percent(part: float, whole: float) -> str:
    """Never 0 or 100 unless it is exactly so."""
    share = 100 * part / whole if whole else 0
    if 0 < share < 0.1:
        return "under 0.1%"
    return "over 99.9%" if 99.9 < share < 100 else f"{round(share, 1):g}%"
