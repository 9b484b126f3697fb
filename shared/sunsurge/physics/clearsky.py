"""Clear-sky irradiance in a sensor's plane.

Ineichen and Perez (2002) with the Linke climatology, transposed isotropically (Liu and Jordan
1963): what pvlib's `get_clearsky` and `get_total_irradiance` give by default. A day is computed
once on a one-minute grid, and each reading is interpolated on that.
"""

import datetime as dt
import functools

import msgspec
import numpy as np
import pandas as pd
from pvlib import atmosphere, clearsky, irradiance, tracking

from sunsurge.core.arrays import Floats, Times
from sunsurge.core.times import DAY, MINUTE, MINUTES_PER_DAY, day_start, to_datetime
from sunsurge.physics import solarposition
from sunsurge.physics.mount import Mount

_GRID = np.arange(MINUTES_PER_DAY + 1) * float(MINUTE)


class Curve(msgspec.Struct, frozen=True):
    """One solar day, at the 1441 minutes from `start`. Angles are in degrees."""

    start: int
    poa: Floats
    aoi: Floats
    zenith: Floats
    dni_extra: float
    """W/m2 above the atmosphere, facing the sun."""

    def at(self, column: Floats, time: Times) -> Floats:
        """One of the columns, interpolated at instants within the day."""
        return np.interp(time - self.start, _GRID, column)


@functools.lru_cache(maxsize=8)
def clear_sky(mount: Mount, date: dt.date) -> Curve:
    """The last few are kept, since a day's final pass follows its live one. Do not change them."""
    start = day_start(date, mount.longitude)
    zenith, azimuth = solarposition.position(start, mount.latitude, mount.longitude, mount.altitude)
    linke, dni_extra = _by_utc_day(mount, start)
    airmass = atmosphere.get_absolute_airmass(
        atmosphere.get_relative_airmass(zenith), atmosphere.alt2pres(mount.altitude)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        sky = clearsky.ineichen(zenith, airmass, linke, mount.altitude, dni_extra)

    tilt, facing = _orientation(mount, zenith, azimuth)
    aoi = irradiance.aoi(tilt, facing, zenith, azimuth)
    poa = sky["dni"] * np.maximum(np.cos(np.radians(aoi)), 0)
    if mount.plane != "direct-normal":
        poa += irradiance.isotropic(tilt, sky["dhi"])
        poa += irradiance.get_ground_diffuse(tilt, sky["ghi"])
    return Curve(start, poa, aoi, zenith, float(dni_extra[MINUTES_PER_DAY // 2]))


def _orientation(
    mount: Mount, zenith: Floats, azimuth: Floats
) -> tuple[Floats | float, Floats | float]:
    """The tilt and azimuth of the plane. A tracker rests level with its axis at night."""
    if mount.plane == "fixed":
        return mount.tilt, mount.azimuth
    if mount.plane == "single-axis":
        tracker = tracking.singleaxis(
            zenith,
            azimuth,
            axis_tilt=mount.tilt,
            axis_azimuth=mount.azimuth,
            max_angle=mount.max_angle,
            backtrack=mount.backtrack,
            gcr=mount.gcr,
        )
        return (
            np.nan_to_num(tracker["surface_tilt"], nan=mount.tilt),
            np.nan_to_num(tracker["surface_azimuth"], nan=mount.azimuth),
        )
    return np.minimum(zenith, 90.0), azimuth


def _by_utc_day(mount: Mount, start: int) -> tuple[Floats, Floats]:
    """Linke turbidity and extraterrestrial irradiance, which pvlib changes at UTC midnight."""
    linke, day_of_year = [], []
    for moment in (to_datetime(start), to_datetime(start + DAY)):
        day_of_year.append(moment.timetuple().tm_yday)
        linke.append(_linke(mount.latitude, mount.longitude, moment.year)[day_of_year[-1] - 1])
    which = (start % DAY + _GRID >= DAY).astype(int)
    return np.array(linke)[which], irradiance.get_extra_radiation(np.array(day_of_year))[which]


@functools.lru_cache(maxsize=20_000)
def _linke(latitude: float, longitude: float, year: int) -> Floats:
    days = pd.date_range(dt.date(year, 1, 1), dt.date(year, 12, 31), tz="UTC")
    return np.asarray(clearsky.lookup_linke_turbidity(days, latitude, longitude))
