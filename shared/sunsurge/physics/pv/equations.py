"""The plant's equations, without their lags. Irradiance is in W/m2, temperature in C.

Each takes numbers or arrays, and NaN gives NaN.
"""

import math

import numpy as np

from sunsurge.config.plant import Fuse, Inverter, Module
from sunsurge.physics.pv.lag import Values


def cell_rise(gti: Values, module: Module) -> Values:
    """The cells' steady temperature above the air, in K (Ross 1981). Wind is left out."""
    return gti * ((module.noct - 20) / 800)


def string_current(gti: Values, temp_cell: Values, module: Module) -> Values:
    """A string's current at its maximum power point, in A."""
    return gti * (module.imp / 1000) * (1 + module.current_coefficient / 100 * (temp_cell - 25))


def dc_power(gti: Values, temp_cell: Values, rated: float, module: Module) -> Values:
    """The PVWatts model (Dobos 2014), in the unit of `rated`."""
    return gti * (rated / 1000) * (1 + module.power_coefficient / 100 * (temp_cell - 25))


def ac_power(dc: Values, inverter: Inverter) -> tuple[Values, Values]:
    """The power delivered and the power clipped, both on the AC side, in W."""
    offered = dc * inverter.efficiency
    delivered = _at_most(offered, inverter.power)
    return delivered, offered - delivered


def fuse_load(mean_square_current: Values, temp_air: Values, fuse: Fuse) -> Values:
    """The current that a fuse feels, as a multiple of its rating derated for temperature.

    The element's rise goes as the lagged square of the current, and the rise that it can
    afford shrinks as the box warms from 25 C toward `limit_temperature`.
    """
    box = _at_most(temp_air + fuse.box_rise, fuse.limit_temperature - 1)
    headroom = (fuse.limit_temperature - box) / (fuse.limit_temperature - 25)
    return _root(mean_square_current / headroom) / fuse.rating


def smoothing_time(area: float, cloud_speed: float) -> float:
    """The time constant, in s, that stands for averaging over a square of `area` m2.

    A cloud's edge takes side / speed to cross. A lag of half that has the same mean delay.
    """
    return math.sqrt(area) / cloud_speed / 2


def _at_most(value: Values, limit: float) -> Values:
    return min(value, limit) if isinstance(value, float) else np.minimum(value, limit)


def _root(value: Values) -> Values:
    return math.sqrt(value) if isinstance(value, float) else np.sqrt(value)
