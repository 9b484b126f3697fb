"""A day's totals and class."""

from sunsurge.arrays import Floats
from sunsurge.config.days import DayClasses
from sunsurge.config.sensor import Sensor
from sunsurge.detection.clearsky import Curve
from sunsurge.messages.day import DaySummary


def summarize(gti: Floats, curve: Curve, sensor: Sensor, settings: DayClasses) -> DaySummary:
    """`gti` holds the mean of the good samples in each of the day's 1440 minutes, or NaN.

    A sample counts in the minute that holds the middle of its interval.
    """
    return DaySummary()
