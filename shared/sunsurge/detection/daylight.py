"""What the sun allows a sensor to read in each minute of a day."""

from typing import NamedTuple, TypeVar

import numpy as np

from sunsurge.config.detection import Detection
from sunsurge.config.sensor import Sensor
from sunsurge.core.arrays import Floats, Mask
from sunsurge.core.times import HOUR, MINUTE, MINUTES_PER_DAY
from sunsurge.physics.clearsky import Curve

NIGHT_LIMIT = 50.0
_DARK_ZENITH = 93.0
_CLOCK_SLACK_MINUTES = 5
_TWILIGHT_MINUTES = 180

_Column = TypeVar("_Column", Floats, Mask)


class Daylight(NamedTuple):
    limit: Floats
    """The highest believable reading, in W/m2."""
    near_day: Mask
    """Within three hours of daylight, where light most likely means a wrong clock."""
    has_k_star: Mask


def physically_possible(cosine: Floats, dni_extra: float) -> Floats:
    """The BSRN limit on global irradiance (Long and Dutton 2002), in W/m2.

    The tighter "extremely rare" limit lies below real records of overirradiance.
    """
    return 1.5 * dni_extra * cosine**1.2 + 100


def daylight(curve: Curve, sensor: Sensor, settings: Detection) -> Daylight:
    """A reading is judged by the brightest moment within a step of it, and a little more."""
    lit = curve.zenith < _DARK_ZENITH
    if sensor.plane == "direct-normal":
        limit = np.full(len(lit), curve.dni_extra)
    else:
        # A plane that faces the sun takes in as much as level ground does under a higher sun.
        angle = np.minimum(np.minimum(curve.aoi, curve.zenith), 90)
        limit = physically_possible(np.cos(np.radians(angle)), curve.dni_extra)
    reach = sensor.step_ms // MINUTE + _CLOCK_SLACK_MINUTES
    has_mean = sensor.statistic == "mean" and sensor.step_ms <= HOUR
    return Daylight(
        _highest_within(reach, np.where(lit, limit, NIGHT_LIMIT)),
        _highest_within(reach + _TWILIGHT_MINUTES, lit),
        (curve.zenith < settings.max_zenith) & (curve.poa > 20) & has_mean,
    )


def _highest_within(reach: int, values: _Column) -> _Column:
    """Round the clock. `scipy.ndimage` does this too, but is slow to import."""
    reach = min(reach, MINUTES_PER_DAY // 2)
    highest: _Column = np.concatenate((values[-reach:], values, values[:reach]))
    while extra := len(highest) - len(values):
        shift = min(extra, 2 * reach + 1 - extra)
        highest = np.maximum(highest[:-shift], highest[shift:])
    return highest
