"""The clock by which a study counts the hours of the day."""

import datetime as dt

from sunsurge.config.site import Station
from sunsurge.core.times import HOUR, MINUTE, parse_zone, to_datetime


def standard_offset(station: Station, time: int) -> int:
    """Milliseconds from UTC to the station's zone at `time`, without daylight saving.

    A station with no zone, or one kept in UTC, gets the whole hour nearest its longitude.
    """
    zone = parse_zone(station.timezone or "UTC")
    if zone is dt.UTC:
        return round(station.longitude / 15) * HOUR
    local = to_datetime(time).astimezone(zone)
    offset = (local.utcoffset() or dt.timedelta()) - (local.dst() or dt.timedelta())
    return offset // dt.timedelta(milliseconds=1)


def zone_name(offset: int) -> str:
    hours, minutes = divmod(abs(offset) // MINUTE, 60)
    return f"UTC{'-' if offset < 0 else '+'}{hours}" + (f":{minutes:02}" if minutes else "")


def span_name(seconds: float) -> str:
    """Such as `10 s`, `5 min` or `1.5 h`."""
    if seconds < 60:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.3g} min" if seconds < 3600 else f"{round(seconds / 3600, 1):g} h"
