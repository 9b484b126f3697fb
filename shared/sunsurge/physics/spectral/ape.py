"""The average photon energy (APE), and the bands of Zamalloa Jara (2024)."""

import numpy as np
from scipy import constants

from sunsurge.core.arrays import Floats, Singles
from sunsurge.physics.spectral.integrals import Band, integrate

BAND: Band = (350.0, 1050.0)
BANDS: dict[str, Band] = {"uv": (350.0, 400.0), "vis": (400.0, 700.0), "ir": (700.0, 1050.0)}

EV_NM = constants.h * constants.c / constants.e * 1e9
"""A photon's energy in eV times its wavelength in nm."""

DARK = 0.005
"""W/m2/nm. A band that averages less holds mostly the instrument's noise."""


def average_photon_energy(
    wavelength: Floats, values: Floats | Singles, band: Band = BAND
) -> Floats:
    """APE in eV of each row of `values` (W/m2/nm at rising wavelengths in nm).

    APE = integral of E / (q integral of E lambda / (h c)). It is NaN in the dark, and where a
    bin inside the band is NaN.
    """
    (irradiance,), (moment,) = integrate(wavelength, values, [band])
    return photon_energy(irradiance, moment, band[1] - band[0])


def photon_energy(irradiance: Floats, moment: Floats, width: Floats | float) -> Floats:
    """APE in eV from the `Integrals` of a band that is `width` nm wide."""
    lit = (irradiance >= DARK * width) & (moment > 0) & np.isfinite(moment)
    ape: Floats = np.divide(EV_NM * irradiance, moment, np.full(lit.shape, np.nan), where=lit)
    return ape
