"""The inputs of an ANFIS: a row for each interval, of weather and of values derived from time."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from sunsurge.config.site import Sensor, Station
from sunsurge.core.arrays import Floats, Times
from sunsurge.core.channels import TEMP_AIR
from sunsurge.core.errors import InputError, Option
from sunsurge.core.times import DAY, HOUR, MINUTE, solar_date, solar_offset
from sunsurge.detection.sensor_day import SensorDay
from sunsurge.io.site import SiteOptions
from sunsurge.io.table import read_table
from sunsurge.physics.clearsky import clear_sky
from sunsurge.studies.resource.samples import interval_middles, interval_ms, standard_offset

DERIVED = ("hour", "day_of_year", "clear_sky")
"""These need no column: mean solar time, the solar date's number, and the clear sky in W/m2."""


USUAL_WEATHER = ("relative_humidity", TEMP_AIR, "wind_speed")


def sensor_of_means(station: Station) -> Sensor:
    """Return the first sensor that records means, or raise `InputError` if all record peaks."""
    for sensor in station.sensors:
        if sensor.statistic == "mean":
            return sensor
    raise InputError(
        "ANFIS estimates mean irradiance, and this is a peak. Give another ", Option("column"), "."
    )


def inputs_from_files(
    files: Sequence[Path], options: SiteOptions, station: Station, names: Sequence[str] | None
) -> pd.DataFrame:
    """Read the inputs in `names` from logger files, or else what they have of `USUAL_WEATHER`."""
    sensor = sensor_of_means(station)
    needed = [name for name in names or () if name not in DERIVED]
    optional = USUAL_WEATHER if names is None else ()
    column = {name: name for name in (*needed, *optional)}
    if TEMP_AIR in column:
        column[TEMP_AIR] = station.temp_air_column or TEMP_AIR
    table = read_table(
        files, options, [column[name] for name in needed], [column[name] for name in optional]
    )
    found = {name: table.columns[own] for name, own in column.items() if own in table.columns}
    weather = pd.DataFrame(found, table.time)
    return input_rows(weather if names else weather.dropna(axis=1, how="all"), station, sensor)


def inputs_from_days(
    days: Iterable[SensorDay], station: Station, names: Sequence[str] | None
) -> pd.DataFrame:
    """Take the inputs in `names` from an archive's days, whose only weather is air temperature."""
    sensor = sensor_of_means(station)
    if lacking := [name for name in names or () if name not in (TEMP_AIR, *DERIVED)]:
        raise InputError(
            f"An archive has no {lacking[0]!r}. Choose among {TEMP_AIR}, "
            f"{', '.join(DERIVED)}, or give the logger's files."
        )
    # One sample a minute is kept, so that years at 1 Hz fit in memory.
    rows, parts = slice(None, None, max(int(60 / sensor.step), 1)), []
    for day in days:
        if day.sensor.id == sensor.id:
            air = day.samples.extra.get(TEMP_AIR, np.full(len(day.samples), np.nan))
            parts.append(pd.DataFrame({TEMP_AIR: air[rows]}, day.samples.time[rows], copy=True))
    if not parts:
        raise InputError(
            f"The archive has no samples of {sensor.id}. Choose another ", Option("station"), "."
        )
    weather = pd.concat(parts)
    return input_rows(weather if names else weather.dropna(axis=1, how="all"), station, sensor)


def input_rows(weather: pd.DataFrame, station: Station, sensor: Sensor) -> pd.DataFrame:
    """Average `weather`, which is indexed by stamp, in each interval, and add the `DERIVED` inputs.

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
    """Choose every column that varies, with one of the two that stand for the season.

    That is `day_of_year` only where training will have seen each season before the test does.
    """
    years = np.ptp(rows.index.to_numpy()) / (365 * DAY) if len(rows) else 0
    unused = "clear_sky" if years >= 1.99 else "day_of_year"
    return [name for name in rows.columns.drop(unused) if rows[name].nunique() > 1] or ["hour"]


def stamped_within(
    rows: pd.DataFrame, hours: tuple[int, int], station: Station, sensor: Sensor
) -> pd.DataFrame:
    """Keep the rows stamped from the first hour to the end of the last, in standard time."""
    middles = rows.index.to_numpy()
    stamps = middles - (sensor.to_middle if sensor.step_ms == interval_ms(sensor) else 0)
    offset = standard_offset(station, int(middles[-1])) if len(middles) else 0
    hour = (stamps + offset) // HOUR % 24
    return rows.iloc[np.flatnonzero((hour >= hours[0]) & (hour <= hours[1]))]


def _clear_sky(middles: Times, station: Station, sensor: Sensor) -> Floats:
    """Average the clear-sky irradiance over each interval, in W/m2."""
    mount, length = station.mount(sensor), interval_ms(sensor)
    day = (middles + solar_offset(station.longitude)) // DAY
    means: list[Floats] = []
    for part in np.split(middles, np.flatnonzero(np.diff(day)) + 1) if len(day) else ():
        curve = clear_sky(mount, solar_date(part[0], station.longitude))
        energy = np.concatenate([[0], np.cumsum(curve.poa[1:] + curve.poa[:-1]) / 2 * MINUTE])
        means.append(curve.at(energy, part + length // 2) - curve.at(energy, part - length // 2))
    return np.concatenate([np.empty(0), *means]) / length
