"""The sun's position through a solar day, on a one-minute grid.

This is pvlib's SPA (Reda and Andreas 2004) in two halves. Where the sun stands among the stars
is costly, and the same for every site, so it is computed once. The rest is a few lines.
"""

import functools
from typing import NamedTuple

import numpy as np
from pvlib import atmosphere, spa

from sunsurge.core.arrays import Floats
from sunsurge.core.times import DAY, MINUTE, MINUTES_PER_DAY, SECOND

_DELTA_T = 67.0
_TEMPERATURE = 12.0
_HORIZON_REFRACTION = 0.5667
_KNOT_MINUTES = 20
_BLOCK = 8 * DAY


class Position(NamedTuple):
    """Degrees. The zenith is the apparent one."""

    zenith: Floats
    azimuth: Floats


def position(start: int, latitude: float, longitude: float, altitude: float) -> Position:
    """At the 1441 minutes from the instant `start` to a day later, with pvlib's defaults."""
    block, offset = divmod(start, _BLOCK)
    minutes = offset // MINUTE + np.arange(MINUTES_PER_DAY + 1)
    knots, *series = _geocentric(block)
    greenwich_angle, declination, parallax = (np.interp(minutes, knots, each) for each in series)

    hour_angle = greenwich_angle + longitude
    u = spa.uterm(latitude)
    x, y = spa.xterm(u, latitude, altitude), spa.yterm(u, latitude, altitude)
    shift = spa.parallax_sun_right_ascension(x, parallax, hour_angle, declination)
    declination = spa.topocentric_sun_declination(declination, x, y, parallax, shift, hour_angle)
    hour_angle -= shift

    elevation = spa.topocentric_elevation_angle_without_atmosphere(
        latitude, declination, hour_angle
    )
    millibar = atmosphere.alt2pres(altitude) / 100
    elevation += spa.atmospheric_refraction_correction(
        millibar, _TEMPERATURE, elevation, _HORIZON_REFRACTION
    )
    from_south = spa.topocentric_astronomers_azimuth(hour_angle, declination, latitude)
    return Position(90 - elevation, spa.topocentric_azimuth_angle(from_south))


@functools.lru_cache(maxsize=16)
def _geocentric(block: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Minutes, Greenwich hour angle, declination and parallax through a block and one day more."""
    knots = np.arange(0.0, (_BLOCK + DAY) // MINUTE + 1, _KNOT_MINUTES)
    seconds = (block * _BLOCK + knots * MINUTE) / SECOND
    anywhere = (seconds, 0, 0, 0, 0, 0, _DELTA_T, 0)
    sidereal_time, right_ascension, declination = spa.solar_position(*anywhere, sst=True)
    (distance,) = spa.solar_position(*anywhere, esd=True)
    greenwich_angle = np.unwrap(sidereal_time - right_ascension, period=360)
    return knots, greenwich_angle, declination, spa.equatorial_horizontal_parallax(distance)
