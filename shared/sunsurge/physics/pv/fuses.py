"""The ratings in which string fuses come, and what the codes ask for."""

import math

RATINGS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 16, 20, 25, 30, 32, 35, 40, 45, 50, 60, 63, 70, 80)
"""A. Common ratings of PV fuses; no one maker sells them all."""

CODE_FACTORS = {"IEC 60269-6": 1.4, "NEC 690": 1.25 * 1.25}
"""The least rating, as a multiple of the module's short-circuit current at 1000 W/m2."""


def next_rating(amperes: float) -> float:
    """The smallest standard rating that is at least this. NaN above the largest."""
    return next((rating for rating in RATINGS if rating >= round(amperes, 6)), math.nan)
