"""A day's good irradiance in the forms that the resource studies use, and their local clock."""

import datetime as dt

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sunsurge.config.site import Sensor, Station
from sunsurge.core.arrays import Floats, Times
from sunsurge.core.times import HOUR, MINUTE, parse_zone, to_datetime
from sunsurge.detection.day_summary import minute_means
from sunsurge.detection.sensor_day import SensorDay
from sunsurge.messages.observation import Quality

SHORTEST_INTERVAL = 10 * MINUTE
"""Where a whole record must be held, faster samples are averaged over this."""


def good_values(day: SensorDay, values: Floats | None = None) -> Floats:
    """Return GTI, or another column, with NaN wherever the sample is flagged."""
    column = day.samples.gti if values is None else values
    return np.where(day.samples.quality == Quality.GOOD, column, np.nan)


def good_minute_means(day: SensorDay, values: Floats | None = None) -> Floats:
    """Return the `good_values` as the day's 1440 minute means."""
    return minute_means(day.samples.time, good_values(day, values), day.curve, day.sensor)


def interval_ms(sensor: Sensor) -> int:
    """Return the length of the intervals in which this sensor's record is held."""
    return max(sensor.step_ms, SHORTEST_INTERVAL)


def interval_middles(time: Times, sensor: Sensor) -> Times:
    """Return, for each stamp, the middle of the interval that holds its sample."""
    middle = time + sensor.to_middle
    if sensor.step_ms >= SHORTEST_INTERVAL:
        return middle
    return middle - middle % SHORTEST_INTERVAL + SHORTEST_INTERVAL // 2


class Intervals:
    """Collects a sensor's mean GTI in each interval that good samples at least half cover."""

    def __init__(self) -> None:
        self._parts: list[tuple[Times, ArrayLike, ArrayLike]] = []

    def add(self, day: SensorDay) -> None:
        gti = good_values(day)
        good = ~np.isnan(gti)
        middles = interval_middles(day.samples.time[good], day.sensor)
        middles, which = np.unique(middles, return_inverse=True)
        share = day.sensor.step_ms / interval_ms(day.sensor)
        total = np.bincount(which, np.maximum(gti[good], 0)) * share
        self._parts.append((middles, total, np.bincount(which) * share))

    def means(self) -> "pd.Series[float]":
        """Return the means in W/m2, indexed by the middle of their interval."""
        if not self._parts:
            return pd.Series(np.empty(0), np.empty(0, np.int64))
        middles, total, covered = map(np.concatenate, zip(*self._parts, strict=True))
        # An interval that spans solar midnight has a part from each of two days.
        sums = pd.DataFrame({"total": total, "covered": covered}).groupby(middles).sum()
        return (sums["total"] / sums["covered"])[sums["covered"] >= 0.5]


def standard_offset(station: Station, time: int) -> int:
    """Return the milliseconds from UTC to the station's zone at `time`, less daylight saving.

    A station with no zone, or one kept in UTC, gets the whole hour nearest its longitude.
    """
    zone = parse_zone(station.timezone or "UTC")
    if zone is dt.UTC:
        return round(station.longitude / 15) * HOUR
    local = to_datetime(time).astimezone(zone)
    offset = (local.utcoffset() or dt.timedelta()) - (local.dst() or dt.timedelta())
    return offset // dt.timedelta(milliseconds=1)


def zone_name(offset: int) -> str:
    """Name an offset in milliseconds, as in `UTC-5` or `UTC+5:30`."""
    hours, minutes = divmod(abs(offset) // MINUTE, 60)
    return f"UTC{'-' if offset < 0 else '+'}{hours}" + (f":{minutes:02}" if minutes else "")


def span_name(seconds: float) -> str:
    """Write a duration in one unit, as in `10 s`, `5 min` or `1.5 h`."""
    if seconds < 60:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.3g} min" if seconds < 3600 else f"{round(seconds / 3600, 1):g} h"
