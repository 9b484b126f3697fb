"""A simulator's own time, which may run fast but never passes the wall clock."""

import math

from sunsurge.config.site import Station
from sunsurge.config.sources import Simulator
from sunsurge.core.times import DAY, HOUR, day_start, from_datetime, solar_date

NIGHT_SPEED_UP = 20
"""A sped-up simulator runs this many times faster still while the sun is down."""

_START_HOUR = 11


def start_of(station: Station, source: Simulator, wall: int) -> int:
    """Return the simulated instant at which a source begins, if it first runs at `wall`.

    A fast simulator starts a year back, so that it can run long before it meets the wall clock.
    """
    if source.start is not None:
        return from_datetime(source.start)
    if source.speed == 1:
        return wall
    date = solar_date(wall - 365 * DAY, station.longitude)
    return day_start(date, station.longitude) + _START_HOUR * HOUR


def advance(station: Station, source: Simulator, time: int, elapsed: int, wall: int) -> int:
    """Return the simulated instant `elapsed` real milliseconds after `time`.

    `wall` is the wall clock by then. A simulator that has caught up with it goes on at its pace.
    """
    if source.speed == 1:
        return max(time, wall if source.start is None else min(time + elapsed, wall))
    remaining = elapsed * source.speed
    while remaining >= 1 and time < wall:
        sunrise, sunset, midnight = _daylight(station, time)
        speed_up = 1 if sunrise <= time < sunset else NIGHT_SPEED_UP
        change = min(moment for moment in (sunrise, sunset, midnight) if moment > time)
        step = min(change - time, round(remaining * speed_up))
        time, remaining = min(time + step, wall), remaining - step / speed_up
    return time


def _daylight(station: Station, time: int) -> tuple[int, int, int]:
    """Return sunrise and sunset, to a quarter of an hour, and the end of the solar day."""
    date = solar_date(time, station.longitude)
    declination = 0.409 * math.sin(2 * math.pi * (284 + date.timetuple().tm_yday) / 365)
    cosine = -math.tan(math.radians(station.latitude)) * math.tan(declination)
    # In polar day or night the cosine leaves -1 to 1, and the day is whole or empty.
    half_day = round(math.acos(max(-1, min(1, cosine))) / math.pi * DAY / 2)
    noon = day_start(date, station.longitude) + DAY // 2
    return noon - half_day, noon + half_day, noon + DAY // 2
