"""Calibrating a mini-module or a cell against a reference."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from sunsurge.studies.instruments.pairing import Pairs

CLEAR_SHARE = 0.8
MIN_IRRADIANCE = 200.0
_ENOUGH_PAIRS = 20


class Calibration(NamedTuple):
    """reference = slope x signal + intercept, in W/m2 and the signal's own unit."""

    n: int
    slope: float
    intercept: float
    r2: float
    rmse: float
    sensitivity: float
    """Signal per W/m2, of the best line through zero: the sensor's `sensitivity` setting."""


def calibrate(pairs: Pairs, sensitivity: float = 1.0) -> Calibration | None:
    """Least squares on one clear day, as in Zamalloa Jara (2024, section 3.1).

    `sensitivity` is what the signal has already been divided by. None unless 80 % of the day is
    clear and 20 pairs are above 200 W/m2.
    """
    bright = pairs.reference >= MIN_IRRADIANCE
    signal, reference = pairs.values[bright] * sensitivity, pairs.reference[bright]
    if pairs.clear_share < CLEAR_SHARE or len(signal) < _ENOUGH_PAIRS or not np.ptp(signal):
        return None
    line = stats.linregress(signal, reference)
    error = line.slope * signal + line.intercept - reference
    return Calibration(
        n=len(signal),
        slope=float(line.slope),
        intercept=float(line.intercept),
        r2=float(line.rvalue**2),
        rmse=float(np.sqrt(np.mean(error**2))),
        sensitivity=float(signal @ reference / (reference @ reference)),
    )
