"""A day's totals and class."""

import math
from typing import Literal, TypeAlias

import numpy as np

from sunsurge.config.days import DayClasses
from sunsurge.config.sensor import Sensor
from sunsurge.core.arrays import Floats
from sunsurge.detection.coverage import completeness, spread
from sunsurge.detection.fractal import box_dimension
from sunsurge.messages.day import DaySummary
from sunsurge.physics.clearsky import Curve

DayClass: TypeAlias = Literal["clear", "partly_cloudy", "overcast"]
DAY_CLASSES: tuple[DayClass, ...] = ("clear", "partly_cloudy", "overcast")

_WIDEST_BOX = {5: 8, 10: 4, 15: 4}
"""By the step of the day's trace in minutes, the widest box in steps."""
_LOW_SUN = 85.0


def summarize(gti: Floats, curve: Curve, sensor: Sensor, settings: DayClasses) -> DaySummary:
    """`gti` holds the mean of the good samples in each of the day's 1440 minutes, or NaN.

    A sample counts in the minute that holds the middle of its interval. Small gaps are taken
    to have had the day's own ratio to the clear sky. A day with larger ones gets only its
    completeness, as does a sensor that records peaks.
    """
    held = spread(gti, curve, sensor)
    covered = max(completeness(held, curve), 0.0)
    if covered < settings.min_completeness or sensor.statistic == "max":
        return DaySummary(completeness=round(covered, 4))

    irradiation = float(np.nansum(held)) / 60 / covered
    kt = clearness_index(irradiation, curve)
    dimension = day_dimension(gti, curve, sensor)
    return DaySummary(
        irradiation_wh_m2=round(irradiation, 1),
        peak_sun_hours=round(peak_sun_hours(irradiation), 4),
        kt=None if math.isnan(kt) else round(kt, 4),
        completeness=round(covered, 4),
        fractal_dimension=None if math.isnan(dimension) else round(dimension, 4),
        day_class=classify(dimension, kt, settings),
    )


def peak_sun_hours(irradiation_wh_m2: float) -> float:
    """The hours at 1000 W/m2 that give the same energy."""
    return irradiation_wh_m2 / 1000


def clearness_index(irradiation_wh_m2: float, curve: Curve) -> float:
    """K_T: the day's irradiation over what the same plane would get above the atmosphere.

    NaN in polar night, and on a plane that the sky lights more than the sun does.
    """
    up = curve.zenith[:-1] < 90
    above = curve.dni_extra * np.maximum(np.cos(np.radians(curve.aoi[:-1][up])), 0).sum()
    return float(irradiation_wh_m2 * 60 / above) if above > curve.poa.sum() else math.nan


def classify(dimension: float, kt: float, settings: DayClasses) -> DayClass | None:
    """Harrouni's rule, as Gomez Hernandez and Schroder give it. None if either value is NaN."""
    if math.isnan(dimension) or math.isnan(kt):
        return None
    if kt < settings.overcast_kt or dimension > settings.overcast_dimension:
        return "overcast"
    return "clear" if dimension <= settings.clear_dimension else "partly_cloudy"


def day_dimension(gti: Floats, curve: Curve, sensor: Sensor) -> float:
    """The box dimension of the day's `trace`. NaN where that is too coarse or too short."""
    step = _trace_step(sensor)
    return box_dimension(trace(gti, curve, sensor), _WIDEST_BOX[step]) if step else math.nan


def trace(gti: Floats, curve: Curve, sensor: Sensor) -> Floats:
    """Five-minute means while the sun is 5 degrees up, and NaN at other times.

    A dimension depends on the step, so every fast sensor is brought to this one. A slower
    sensor gives 10- or 15-minute means, and one slower still gives no values.
    """
    if not (step := _trace_step(sensor)):
        return np.empty(0)
    used = ~np.isnan(gti) & (curve.zenith[:-1] < _LOW_SUN)
    total = np.where(used, gti, 0).reshape(-1, step).sum(axis=1)
    with np.errstate(invalid="ignore"):
        means: Floats = total / used.reshape(-1, step).sum(axis=1)
    return means


def _trace_step(sensor: Sensor) -> int | None:
    return next((step for step in _WIDEST_BOX if sensor.step <= step * 60), None)
