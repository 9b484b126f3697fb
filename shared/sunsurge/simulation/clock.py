"""A simulator's own time, which may run fast but never passes the wall clock."""

import math

from sunsurge.config.site import Station
from sunsurge.config.sources import Simulator
from sunsurge.core.times import DAY, HOUR, day_start, from_datetime, solar_date

NIGHT_HURRY = 20
"""A sped-up simulator runs this many times faster still while the sun is down."""

_START_HOUR = 11


def start_of(station: Station, source: Simulator, wall: int) -> int:
    """The simulated instant at which a source begins, if it is first run at the instant `wall`."""
    if source.start is not None:
        return from_datetime(source.start)
    if source.speed == 1:
        return wall
    date = solar_date(wall - 365 * DAY, station.longitude)
    return day_start(date, station.longitude) + _START_HOUR * HOUR


def advance(station: Station, source: Simulator, time: int, elapsed: int, wall: int) -> int:
    """The simulated instant `elapsed` real milliseconds after `time`; by then it is `wall`.

    A simulator that has caught up with the wall clock goes on at its pace.
    """
    if source.speed == 1:
        return max(time, wall if source.start is None else min(time + elapsed, wall))
    left = elapsed * source.speed
    while left >= 1 and time < wall:
        sunrise, sunset, midnight = _daylight(station, time)
        hurry = 1 if sunrise <= time < sunset else NIGHT_HURRY
        change = min(moment for moment in (sunrise, sunset, midnight) if moment > time)
        step = min(change - time, round(left * hurry))
        time, left = min(time + step, wall), left - step / hurry
    return time


def _daylight(station: Station, time: int) -> tuple[int, int, int]:
    """Sunrise and sunset, to a quarter of an hour, and the end of the solar day."""
    date = solar_date(time, station.longitude)
    declination = 0.409 * math.sin(2 * math.pi * (284 + date.timetuple().tm_yday) / 365)
    cosine = -math.tan(math.radians(station.latitude)) * math.tan(declination)
    half = round(math.acos(max(-1, min(1, cosine))) / math.pi * DAY / 2)
    noon = day_start(date, station.longitude) + DAY // 2
    return noon - half, noon + half, noon + DAY // 2
