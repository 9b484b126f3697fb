"""Writing counts, durations, times and column names in the way that a reader expects them."""

import datetime as dt
import re
from dataclasses import dataclass
from typing import Self

from sunsurge.config.site import Station
from sunsurge.core.times import SECOND, parse_zone, to_datetime

_UNITS = {
    "wh_m2": "Wh/m²",
    "w_m2": "W/m²",
    "kwh_per_kwp": "kWh/kWp",
    "percent": "%",
    "mev": "meV",
    "cm": "cm",
    "nm": "nm",
    "s": "s",
    "a": "A",
}
_SPELLINGS = {"isc": "Isc", "kt": "Kt"} | {
    word.lower(): word
    for word in ("OI", "EOI", "CS", "Clo", "GTI", "APE", "AOI", "COD", "ANOVA", "DC", "AC")
}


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
        """Write a local time, with seconds and milliseconds only where there are any."""
        precision = "milliseconds" if time % SECOND else "seconds"
        text = self.at(time).replace(tzinfo=None).isoformat(" ", precision)
        return text.removesuffix(":00")

    def dates(self, first: int, last: int) -> str:
        """Write the local dates of two times as a range, or as one date if they are the same."""
        start, end = self.at(first).date(), self.at(last).date()
        return f"{start} to {end}" if start < end else str(start)


def count(number: int, noun: str) -> str:
    """Write a number with its noun, as in `1 day` or `1,200 days`."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def duration(seconds: float) -> str:
    """Write a duration in at most two units, as in `40 s`, `2 min 5 s` or `3 h 20 min`."""
    if seconds < 59.5:
        return f"{seconds:.3g} s"
    if seconds < 3599.5:
        large, small, names = *divmod(round(seconds), 60), ("min", "s")
    elif seconds < 3 * 86400:
        large, small, names = *divmod(round(seconds / 60), 60), ("h", "min")
    else:
        large, small, names = *divmod(round(seconds / 3600), 24), ("days", "h")
    return f"{large:,} {names[0]}" + f" {small} {names[1]}" * bool(small)


def heading(name: str) -> str:
    """Put a column's name into words, so that `sustained_w_m2` becomes `Sustained (W/m²)`."""
    unit = next((unit for unit in _UNITS if name.endswith(f"_{unit}")), None)
    words = name.removesuffix(f"_{unit}").replace("k_star", "k*").split("_")
    text = " ".join(_SPELLINGS.get(word, word) for word in words)
    if len(words[0].rstrip("*")) > 1:
        text = text[0].upper() + text[1:]
    return f"{text} ({_UNITS[unit]})" if unit else text


def printed(text: str) -> str:
    """Write m² for m2, and prevent a line break between a number and its unit."""
    text = re.sub(r"(?<=[Wh]/m)2\b", "²", text)
    return re.sub(r"(?<=\d) (?=(?:Wh?/m²|min|h|s|eV|meV)(?!\w))", "\N{NO-BREAK SPACE}", text)


def percent(part: float, whole: float) -> str:
    """Write a share as a percentage that is never 0 or 100 unless it is exactly so."""
    share = 100 * part / whole if whole else 0
    if 0 < share < 0.1:
        return "under 0.1%"
    return "over 99.9%" if 99.9 < share < 100 else f"{round(share, 1):g}%"
