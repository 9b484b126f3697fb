"""The steady-state equations of a PV plant: cell temperature, current, and DC and AC power.

Each takes one number or an array. `stages.plant_model` joins them with their thermal lags.
"""

import math

from sunsurge.physics.lag import Values, at_most


def cell_rise(gti: Values, noct: float) -> Values:
    """Calculate how far the cells settle above the air, rise = gti (noct - 20) / 800.

    The model leaves out wind.

    Parameters
    ----------
    gti : float or array
        Irradiance in the plane of the modules. [W/m2]
    noct : float
        The nominal operating cell temperature, at 800 W/m2 in air at 20 C. [C]

    Returns
    -------
    float or array
        NaN gives NaN. [K]

    References
    ----------
    Ross (1981).
    """
    return gti * ((noct - 20) / 800)


def string_current(gti: Values, temp_cell: Values, imp: float, coefficient: float) -> Values:
    """Calculate a string's current at its maximum power point.

    The current is proportional to the light, and rises a little with temperature::

        I = imp gti / 1000 (1 + coefficient / 100 (temp_cell - 25))

    An inverter that clips leaves the maximum power point and draws less than this.

    Parameters
    ----------
    gti : float or array
        Irradiance in the plane of the modules. [W/m2]
    temp_cell : float or array
        Cell temperature. [C]
    imp : float
        The module's current at maximum power, at 1000 W/m2 and 25 C. [A]
    coefficient : float
        The temperature coefficient of current. [%/K]

    Returns
    -------
    float or array
        NaN gives NaN. [A]
    """
    return gti * (imp / 1000) * (1 + coefficient / 100 * (temp_cell - 25))


def dc_power(gti: Values, temp_cell: Values, rated: float, coefficient: float) -> Values:
    """Calculate DC power by the PVWatts model.

    Power is proportional to the light, and falls with temperature::

        P = rated gti / 1000 (1 + coefficient / 100 (temp_cell - 25))

    Parameters
    ----------
    gti : float or array
        Irradiance in the plane of the modules. [W/m2]
    temp_cell : float or array
        Cell temperature. [C]
    rated : float
        The power at 1000 W/m2 and 25 C. [W]
    coefficient : float
        The temperature coefficient of power, which is negative. pvlib's is per unit. [%/K]

    Returns
    -------
    float or array
        NaN gives NaN. [W]

    References
    ----------
    Dobos (2014).
    """
    return gti * (rated / 1000) * (1 + coefficient / 100 * (temp_cell - 25))


def ac_power(dc: Values, rated: float, efficiency: float) -> tuple[Values, Values]:
    """Calculate the output of an inverter of constant efficiency, min(efficiency dc, rated).

    Parameters
    ----------
    dc : float or array
        The power that the modules offer. [W]
    rated : float
        The inverter's highest AC power. [W]
    efficiency : float
        AC power over DC power, from 0 to 1.

    Returns
    -------
    delivered, clipped : float or array
        Both are on the AC side, and add up to efficiency x dc. NaN gives NaN in both. [W]
    """
    offered = dc * efficiency
    delivered = at_most(offered, rated)
    return delivered, offered - delivered


def smoothing_time(area: float, cloud_speed: float) -> float:
    """Calculate the time constant of a lag that stands for averaging over a square plant.

    A cloud's edge takes side / speed to cross the square. A first-order lag has the same mean
    delay if tau = sqrt(area) / (2 cloud_speed).

    Parameters
    ----------
    area : float
        The ground that the plant covers. [m2]
    cloud_speed : float
        The speed of the shadows. [m/s]

    Returns
    -------
    float
        NaN gives NaN. [s]
    """
    return math.sqrt(area) / cloud_speed / 2
