"""The ratings in which string fuses come, and what the codes ask for."""

import math

import numpy as np

from sunsurge.physics.lag import Values, at_most

RATINGS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 16, 20, 25, 30, 32, 35, 40, 45, 50, 60, 63, 70, 80)
"""A. Common ratings of PV fuses; no one maker sells them all."""

CODE_FACTORS = {"IEC 60269-6": 1.4, "NEC 690": 1.25 * 1.25}
"""The least rating, as a multiple of the module's short-circuit current at 1000 W/m2."""


def fuse_load(
    mean_square_current: Values,
    temp_air: Values,
    rating: float,
    box_rise: float,
    limit_temperature: float,
) -> Values:
    temp_box = at_most(temp_air + box_rise, limit_temperature - 1)
    headroom = (limit_temperature - temp_box) / (limit_temperature - 25)
    square = mean_square_current / headroom
    return (math.sqrt(square) if isinstance(square, float) else np.sqrt(square)) / rating


def next_rating(amperes: float) -> float:
    """The smallest standard rating that is at least this. NaN above the largest."""
    return next((rating for rating in RATINGS if rating >= round(amperes, 6)), math.nan)
