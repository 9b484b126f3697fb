"""Instants, solar days and time zones.

An instant is a whole number of milliseconds since 1970-01-01 UTC. A day is the local mean
solar date, which has no daylight-saving gaps and never changes while the sun is high.
"""

import datetime as dt
import re
import zoneinfo

from sunsurge.core.errors import InputError

SECOND = 1000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
MINUTES_PER_DAY = DAY // MINUTE

_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_MILLISECOND = dt.timedelta(milliseconds=1)
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])\s*(\d{1,2})(?::?([0-5]\d))?", re.IGNORECASE)


def to_datetime(time: int) -> dt.datetime:
    """Convert an instant to a datetime in UTC."""
    return _EPOCH + int(time) * _MILLISECOND


def from_datetime(moment: dt.datetime) -> int:
    """Convert a datetime, which must have a zone, to an instant."""
    return (moment - _EPOCH) // _MILLISECOND


def iso(time: int) -> str:
    """Write an instant as ISO 8601 in UTC, with milliseconds only if there are any."""
    precision = "milliseconds" if time % SECOND else "seconds"
    return to_datetime(time).isoformat(timespec=precision).replace("+00:00", "Z")


def solar_offset(longitude: float) -> int:
    """Return mean solar time minus UTC in milliseconds, for a longitude in degrees east.

    The sun takes 4 minutes for each degree. The offset is rounded to a whole minute, so that a
    solar day starts on the one-minute grid of the clear-sky curve.
    """
    return round(longitude * 4) * MINUTE


def solar_date(time: int, longitude: float) -> dt.date:
    """Return the local mean solar date of an instant."""
    return to_datetime(time + solar_offset(longitude)).date()


def day_start(date: dt.date, longitude: float) -> int:
    """Return the instant of mean solar midnight at which `date` begins."""
    return (date - _EPOCH.date()).days * DAY - solar_offset(longitude)


def parse_zone(name: str) -> dt.tzinfo:
    """Parse an IANA name such as `America/Lima`, or an offset such as `UTC-7` or `UTC+5:30`.

    Case is ignored. Raises `InputError` for anything else.
    """
    text = name.strip().replace("\N{MINUS SIGN}", "-")
    if text.upper() in ("UTC", "GMT", "Z"):
        return dt.UTC
    if (match := _OFFSET.fullmatch(text)) and int(match[2]) <= 14:
        offset = dt.timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return dt.timezone(-offset if match[1] == "-" else offset)
    try:
        return zoneinfo.ZoneInfo(text)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        # ZoneInfo looks a name up as a file, so on most systems it is sensitive to case.
        for known in zoneinfo.available_timezones():
            if known.lower() == text.lower():
                return zoneinfo.ZoneInfo(known)
    raise InputError(
        f"{name!r} is not a time zone. Give an IANA name such as America/Lima, "
        "or an offset such as UTC-7."
    )
