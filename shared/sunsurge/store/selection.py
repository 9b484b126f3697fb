"""What a person types to choose part of an archive: a sensor, and a range of time."""

import datetime as dt
import re

from sunsurge.config.site import Sensor, Station
from sunsurge.core.errors import InputError
from sunsurge.core.times import from_datetime, parse_zone

_PLUS_LOST_IN_A_URL = re.compile(r"(?<=:\d\d) (?=\d\d:?\d\d$)|(?<=\.\d{3}) (?=\d\d:?\d\d$)")


def choose_sensor(station: Station, sensor: str | None) -> Sensor:
    """Left out, the station's main sensor."""
    for each in station.sensors:
        if sensor in (None, each.id):
            return each
    known = ", ".join(each.id for each in station.sensors[:20])
    raise InputError(f"The station {station.id} has no sensor {sensor!r}. Choose one of: {known}.")


def zone_of(station: Station) -> dt.tzinfo:
    return parse_zone(station.timezone or "UTC")


def choose_range(
    start: str | None, end: str | None, station: Station | None
) -> tuple[int | None, int | None]:
    """Two instants from ISO 8601. A date or a time without a zone is the station's."""
    first, last = _instant("start", start, station), _instant("end", end, station)
    if first is not None and last is not None and first >= last:
        raise InputError("The start must come before the end, which is itself left out.")
    return first, last


def _instant(name: str, text: str | None, station: Station | None) -> int | None:
    if text is None:
        return None
    try:
        moment = dt.datetime.fromisoformat(_PLUS_LOST_IN_A_URL.sub("+", text.strip().upper()))
    except ValueError:
        moment = None
    if moment is None or not 1900 <= moment.year < 2200:
        raise InputError(
            f"The {name} {text[:40]!r} is not a time from 1900 to 2199."
            " Write it as 2024-04-10 or 2024-04-10T16:30:00Z."
        )
    if moment.tzinfo is None:
        if station is None:
            raise InputError(
                f"The {name} {text!r} has no zone. Name a station, to use its zone,"
                f" or write it as {moment.isoformat()}Z."
            )
        moment = moment.replace(tzinfo=zone_of(station))
    return from_datetime(moment)
