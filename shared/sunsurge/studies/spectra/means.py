"""A day's mean APE in each sky class, and the differences between the classes."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sunsurge.core.arrays import Codes, Floats
from sunsurge.messages.observation import SKY_NAMES, Sky

CLASSES = {SKY_NAMES[sky]: sky for sky in (Sky.OVERIRRADIANCE, Sky.CLEAR, Sky.CLOUDY)}
DIFFERENCES = {"CS - OI": "cs_minus_oi", "CS - Clo": "cs_minus_clo"}
MEV = 1000.0

_RIDGE = (2 / 30) ** 2
"""A noise of 2 meV over a typical 30 meV per unit of air mass, squared. It keeps the slope near
zero where the clear samples span too little air mass to show one."""


class Mean(NamedTuple):
    n: int
    value: float
    ci95: float
    """Half the width of Student's 95 % interval. NaN for a single value."""


def mean(values: ArrayLike) -> Mean:
    numbers = np.asarray(values, np.float64)
    if (n := len(numbers)) < 2:
        return Mean(n, float(numbers[0]) if n else math.nan, math.nan)
    error = numbers.std(ddof=1) / math.sqrt(n)
    return Mean(n, float(numbers.mean()), float(special.stdtrit(n - 1, 0.975) * error))


def class_means(ape: Floats, sky: Codes) -> dict[str, float]:
    """A day's row of the daily table, in eV."""
    row: dict[str, float] = {}
    for name, code in CLASSES.items():
        n, value, ci95 = mean(ape[sky == code])
        name = name.lower()
        row |= {f"n_{name}": n, f"ape_{name}": value, f"ape_{name}_ci95": ci95}
    return row


def differences(ape: Floats, sky: Codes, air_mass: Floats) -> dict[str, float]:
    """CS - OI and CS - Clo in meV, for a day with all three classes. Positive is a red shift.

    The thesis's plain differences also hold whatever the sun's height did to the classes. The
    `matched` ones first take out the clear samples' line against air mass.
    """
    clear = sky == Sky.CLEAR
    mass = air_mass - air_mass[clear].mean()
    plain = MEV * (ape[clear].mean() - ape)
    slope = mass[clear] @ plain[clear] / (mass[clear] @ mass[clear] + _RIDGE)
    return {
        f"{column}{kind}_mev": float(shift[sky == code].mean())
        for kind, shift in (("", plain), ("_matched", plain - slope * mass))
        for column, code in zip(DIFFERENCES.values(), (Sky.OVERIRRADIANCE, Sky.CLOUDY), strict=True)
    }
