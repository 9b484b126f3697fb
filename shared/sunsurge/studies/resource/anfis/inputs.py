"""A record as rows of inputs, one for each interval."""

import numpy as np
import pandas as pd

from sunsurge.config.site import Sensor, Station
from sunsurge.core.arrays import Floats, Times
from sunsurge.core.times import DAY, HOUR, MINUTE, solar_date, solar_offset
from sunsurge.physics.clearsky import clear_sky
from sunsurge.studies.resource.samples import interval_middles, interval_ms, standard_offset

DERIVED = ("hour", "day_of_year", "clear_sky")
"""Inputs that need no column: mean solar time, the solar date's number, and clear-sky W/m2."""


def input_rows(weather: pd.DataFrame, station: Station, sensor: Sensor) -> pd.DataFrame:
    """The means of `weather`, indexed by stamp, in each interval; and the `DERIVED` inputs.

    The result is indexed by the interval's middle. A value that is not finite becomes NaN.
    """
    finite = weather.where(np.isfinite(weather))
    rows = finite.groupby(interval_middles(weather.index.to_numpy(), sensor)).mean()
    middles = rows.index.to_numpy()
    solar = middles + solar_offset(station.longitude)
    rows["hour"] = solar % DAY / HOUR
    rows["day_of_year"] = pd.to_datetime(solar, unit="ms").day_of_year
    rows["clear_sky"] = _clear_sky(middles, station, sensor)
    return rows


def usual_inputs(rows: pd.DataFrame) -> list[str]:
    """Every column that varies, with one for the season.

    That is `day_of_year` only where training will have seen each season before the test does.
    """
    years = np.ptp(rows.index.to_numpy()) / (365 * DAY) if len(rows) else 0
    unused = "clear_sky" if years >= 1.99 else "day_of_year"
    return [name for name in rows.columns.drop(unused) if rows[name].nunique() > 1] or ["hour"]


def stamped_within(
    rows: pd.DataFrame, hours: tuple[int, int], station: Station, sensor: Sensor
) -> pd.DataFrame:
    """The rows stamped from the first hour to the end of the last, in standard time."""
    middles = rows.index.to_numpy()
    stamps = middles - (sensor.to_middle if sensor.step_ms == interval_ms(sensor) else 0)
    offset = standard_offset(station, int(middles[-1])) if len(middles) else 0
    hour = (stamps + offset) // HOUR % 24
    return rows.iloc[np.flatnonzero((hour >= hours[0]) & (hour <= hours[1]))]


def _clear_sky(middles: Times, station: Station, sensor: Sensor) -> Floats:
    """The mean through each interval."""
    mount, length = station.mount(sensor), interval_ms(sensor)
    day = (middles + solar_offset(station.longitude)) // DAY
    means: list[Floats] = []
    for part in np.split(middles, np.flatnonzero(np.diff(day)) + 1) if len(day) else ():
        curve = clear_sky(mount, solar_date(part[0], station.longitude))
        energy = np.concatenate([[0], np.cumsum(curve.poa[1:] + curve.poa[:-1]) / 2 * MINUTE])
        means.append(curve.at(energy, part + length // 2) - curve.at(energy, part - length // 2))
    return np.concatenate([np.empty(0), *means]) / length
