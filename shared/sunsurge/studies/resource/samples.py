"""A day's trusted irradiance, in the forms that the studies use."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sunsurge.config.site import Sensor
from sunsurge.core.arrays import Floats, Times
from sunsurge.core.times import MINUTE
from sunsurge.detection.day_summary import minute_means
from sunsurge.detection.sensor_day import SensorDay
from sunsurge.messages.observation import Quality

SHORTEST_INTERVAL = 10 * MINUTE
"""Where a whole record must be held, faster samples are averaged over this."""


def trusted(day: SensorDay, values: Floats | None = None) -> Floats:
    """GTI, or another column, with NaN wherever the sample is flagged."""
    column = day.samples.gti if values is None else values
    return np.where(day.samples.quality == Quality.GOOD, column, np.nan)


def minutes(day: SensorDay, values: Floats | None = None) -> Floats:
    """The `trusted` values as the day's 1440 minute means."""
    return minute_means(day.samples.time, trusted(day, values), day.curve, day.sensor)


def interval_ms(sensor: Sensor) -> int:
    return max(sensor.step_ms, SHORTEST_INTERVAL)


def interval_middles(time: Times, sensor: Sensor) -> Times:
    """For each stamp, the middle of the interval that holds its sample."""
    middle = time + sensor.to_middle
    if sensor.step_ms >= SHORTEST_INTERVAL:
        return middle
    return middle - middle % SHORTEST_INTERVAL + SHORTEST_INTERVAL // 2


class Intervals:
    """Collects a sensor's mean GTI in each interval that good samples mostly cover."""

    def __init__(self) -> None:
        self._parts: list[tuple[Times, ArrayLike, ArrayLike]] = []

    def add(self, day: SensorDay) -> None:
        gti = trusted(day)
        good = ~np.isnan(gti)
        middles = interval_middles(day.samples.time[good], day.sensor)
        middles, which = np.unique(middles, return_inverse=True)
        share = day.sensor.step_ms / interval_ms(day.sensor)
        total = np.bincount(which, np.maximum(gti[good], 0)) * share
        self._parts.append((middles, total, np.bincount(which) * share))

    def means(self) -> "pd.Series[float]":
        """W/m2, by the interval's middle."""
        if not self._parts:
            return pd.Series(np.empty(0), np.empty(0, np.int64))
        middles, total, covered = map(np.concatenate, zip(*self._parts, strict=True))
        sums = pd.DataFrame({"total": total, "covered": covered}).groupby(middles).sum()
        return (sums["total"] / sums["covered"])[sums["covered"] >= 0.5]
