"""Iqbal's (1983) model of the direct beam under a cloudless sky, from 0.3 to 4 um."""

import math
from typing import NamedTuple

import numpy as np
from pvlib.spectrum.spectrl2 import _SPECTRL2_COEFFS

from sunsurge.core.arrays import Floats

STANDARD_PRESSURE = 101300.0
"""Pa, as Iqbal and Bird round it."""
_OZONE_HEIGHT = 22 / 6370
"""In Earth radii."""


class Coefficients(NamedTuple):
    """The sun and each attenuator, at some wavelengths."""

    wavelength: Floats
    """nm."""
    extraterrestrial: Floats
    """The model's irradiance has this column's unit."""
    ozone: Floats
    """Per cm."""
    aerosol: Floats
    """Optical depth per unit of beta."""
    water: Floats
    """Per cm."""
    gases: Floats


def bird_coefficients(angstrom_exponent: float, distance_factor: float = 1.0) -> Coefficients:
    """The 122 wavelengths of Bird and Riordan (1984), in W/m2/nm, as pvlib ships them."""
    table = {name: np.array(_SPECTRL2_COEFFS[name]) for name in _SPECTRL2_COEFFS.dtype.names}
    return Coefficients(
        wavelength=table["wavelength"],
        extraterrestrial=table["spectral_irradiance_et"] * distance_factor,
        ozone=table["ozone_absorption"],
        aerosol=(table["wavelength"] / 1000) ** -angstrom_exponent,
        water=table["water_vapor_absorption"],
        gases=table["mixed_absorption"],
    )


def relative_air_mass(zenith: Floats) -> Floats:
    """Kasten (1966), from the apparent zenith angle in degrees."""
    mass: Floats = 1 / (np.cos(np.radians(zenith)) + 0.15 * (93.885 - zenith) ** -1.253)
    return mass


def ozone_mass(zenith: Floats) -> Floats:
    mass: Floats = (1 + _OZONE_HEIGHT) / np.sqrt(
        np.cos(np.radians(zenith)) ** 2 + 2 * _OZONE_HEIGHT
    )
    return mass


def distance_factor(day_of_year: int) -> float:
    """The square of the mean distance to the sun over that day's."""
    return 1 + 0.033 * math.cos(2 * math.pi * day_of_year / 365)


def rayleigh_depth(wavelength: Floats) -> Floats:
    """The optical depth of one standard atmosphere, at wavelengths in nm."""
    micrometres = wavelength / 1000
    return 1 / (micrometres**4 * (115.6406 - 1.335 / micrometres**2))


def water_depth(path: Floats) -> Floats:
    """Leckner (1978). `path` is the coefficient times the water along the beam, in cm."""
    return 0.2385 * path / (1 + 20.07 * path) ** 0.45


def gas_depth(path: Floats) -> Floats:
    """Leckner (1978). `path` is the coefficient times the pressure-corrected air mass."""
    return 1.41 * path / (1 + 118.93 * path) ** 0.45


class DirectBeam:
    """Direct normal irradiance as a function of (ozone in cm, beta, water in cm).

    I = I0 x Rayleigh x mixed gases x ozone x aerosol x water vapour. `zenith` is in degrees and
    `pressure` in Pa.
    """

    def __init__(self, k: Coefficients, zenith: float, pressure: float) -> None:
        angle = np.asarray(zenith, np.float64)
        relative = relative_air_mass(angle)
        absolute = relative * pressure / STANDARD_PRESSURE
        known = rayleigh_depth(k.wavelength) * absolute + gas_depth(k.gases * absolute)
        self._clean = k.extraterrestrial * np.exp(-known)
        # Each attenuator's log-transmittance for a unit of its parameter. For water that is the
        # numerator of `water_depth`, whose denominator changes with the parameter.
        self._slopes = -np.array(
            [k.ozone * ozone_mass(angle), k.aerosol * relative, 0.2385 * k.water * relative]
        )
        self._saturating = 20.07 * k.water * relative

    def __call__(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The irradiance, and a row of its analytic derivatives for each parameter."""
        saturation = 1 + self._saturating * parameters[2]
        slopes = self._slopes.copy()
        slopes[2] *= saturation**-0.45
        irradiance = self._clean * np.exp(parameters @ slopes)
        slopes[2] *= 0.55 + 0.45 / saturation
        return irradiance, slopes * irradiance
