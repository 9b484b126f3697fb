"""The plant's equations, without their lags. Irradiance is in W/m2, temperature in C.

Each takes numbers or arrays, and NaN gives NaN.
"""

import math

from sunsurge.physics.lag import Values, at_most


def cell_rise(gti: Values, noct: float) -> Values:
    """The cells' steady temperature above the air, in K (Ross 1981). Wind is left out."""
    return gti * ((noct - 20) / 800)


def string_current(gti: Values, temp_cell: Values, imp: float, coefficient: float) -> Values:
    """A string's current at its maximum power point, in A."""
    return gti * (imp / 1000) * (1 + coefficient / 100 * (temp_cell - 25))


def dc_power(gti: Values, temp_cell: Values, rated: float, coefficient: float) -> Values:
    """The PVWatts model (Dobos 2014), in the unit of `rated`."""
    return gti * (rated / 1000) * (1 + coefficient / 100 * (temp_cell - 25))


def ac_power(dc: Values, rated: float, efficiency: float) -> tuple[Values, Values]:
    """The power delivered and the power clipped, both on the AC side, in W."""
    offered = dc * efficiency
    delivered = at_most(offered, rated)
    return delivered, offered - delivered


def smoothing_time(area: float, cloud_speed: float) -> float:
    """The time constant, in s, that stands for averaging over a square of `area` m2.

    A cloud's edge takes side / speed to cross. A lag of half that has the same mean delay.
    """
    return math.sqrt(area) / cloud_speed / 2
