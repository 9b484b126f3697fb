"""Iqbal's (1983) model of the direct solar spectrum under a cloudless sky, from 0.3 to 4 um."""

import math
from typing import NamedTuple

import numpy as np
from pvlib.spectrum.spectrl2 import _SPECTRL2_COEFFS

from sunsurge.core.arrays import Floats

STANDARD_PRESSURE = 101300.0
"""This is sea-level pressure in Pa, as Iqbal and Bird round it."""
_OZONE_HEIGHT = 22 / 6370
"""The ozone layer is 22 km up. This is its height in Earth radii."""


class Coefficients(NamedTuple):
    """The sun's spectrum and the strength of each attenuator, at a set of wavelengths.

    Attributes
    ----------
    wavelength : array
        The wavelengths that the other columns belong to. [nm]
    extraterrestrial : array
        Spectral irradiance above the atmosphere. The model's result has this column's unit.
    ozone, water : array
        The absorption coefficients of ozone and of precipitable water. [1/cm]
    aerosol : array
        Aerosol optical depth for a unit of beta: (wavelength in um) ** -alpha.
    gases : array
        The absorption coefficient of the uniformly mixed gases, for a unit of air mass.
    """

    wavelength: Floats
    extraterrestrial: Floats
    ozone: Floats
    aerosol: Floats
    water: Floats
    gases: Floats


class DirectBeam:
    """Direct normal spectral irradiance, as a function of ozone, turbidity and water vapour.

    With l the ozone, beta Angstrom's turbidity and w the precipitable water::

        I = I0 exp(-rayleigh_depth m_a - gas_depth(k_g m_a)
                   - k_o l m_o - k_a beta m_r - water_depth(k_w w m_r))

    Here m_r is the relative air mass, m_a = m_r pressure / 101300, and m_o is the ozone mass.
    The terms that do not depend on the three parameters are computed once, for a solver's sake.

    The aerosol term has m_r, as in SPECTRL2, so beta describes the air above the site. Quispe and
    Juli have m_a there. To follow them, multiply k_a by pressure / 101300.

    Parameters
    ----------
    k : Coefficients
        I0 and the four coefficients k_g, k_o, k_a and k_w.
    zenith : float
        The sun's apparent zenith angle. [degrees]
    pressure : float
        Air pressure at the site. [Pa]

    References
    ----------
    Iqbal (1983); Quispe and Juli (2024).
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
        """Evaluate the model.

        Parameters
        ----------
        parameters : array
            Ozone [cm], beta, and precipitable water [cm].

        Returns
        -------
        irradiance : array
            In the unit of I0. It is all NaN if a parameter or the zenith angle is NaN.
        derivatives : array
            One row of analytic derivatives for each parameter.
        """
        saturation = 1 + self._saturating * parameters[2]
        slopes = self._slopes.copy()
        slopes[2] *= saturation**-0.45
        irradiance = self._clean * np.exp(parameters @ slopes)
        # The derivative of w (1 + s w) ** -0.45 is (1 + s w) ** -0.45 times this factor.
        slopes[2] *= 0.55 + 0.45 / saturation
        return irradiance, slopes * irradiance


def bird_coefficients(angstrom_exponent: float, distance_factor: float = 1.0) -> Coefficients:
    """Return the coefficients at the 122 wavelengths of SPECTRL2, as pvlib ships them.

    Parameters
    ----------
    angstrom_exponent : float
        The alpha of Angstrom's law, by which aerosol depth goes as wavelength ** -alpha.
    distance_factor : float, default 1
        The factor on the extraterrestrial spectrum, which is in W/m2/nm.

    References
    ----------
    Bird and Riordan (1984).
    """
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
    """Calculate the relative optical air mass, m = 1 / (cos z + 0.15 (93.885 - z) ** -1.253).

    Parameters
    ----------
    zenith : array
        The sun's apparent zenith angle z. [degrees]

    Returns
    -------
    array
        NaN where z is NaN or over 93.885. Unlike pvlib's, it is a number between 90 and 93.885
        degrees, though not a meaningful one.

    References
    ----------
    Kasten (1966).
    """
    mass: Floats = 1 / (np.cos(np.radians(zenith)) + 0.15 * (93.885 - zenith) ** -1.253)
    return mass


def ozone_mass(zenith: Floats) -> Floats:
    """Calculate the relative optical mass of ozone, m_o = (1 + h) / sqrt(cos(z) ** 2 + 2 h).

    Here h = 22 / 6370 is the layer's height in Earth radii.

    Parameters
    ----------
    zenith : array
        The sun's apparent zenith angle z. NaN gives NaN. [degrees]

    References
    ----------
    Iqbal (1983). Equation 4 of Quispe and Juli (2024) inverts the numerator by mistake.
    """
    mass: Floats = (1 + _OZONE_HEIGHT) / np.sqrt(
        np.cos(np.radians(zenith)) ** 2 + 2 * _OZONE_HEIGHT
    )
    return mass


def distance_factor(day_of_year: int) -> float:
    """Calculate the Earth-sun distance factor, (r0 / r) ** 2 = 1 + 0.033 cos(2 pi d / 365).

    Parameters
    ----------
    day_of_year : int
        The day d, which is 1 on 1 January. NaN gives NaN.

    References
    ----------
    Iqbal (1983). Equation 2 of Quispe and Juli (2024) squares the right side by mistake.
    """
    return 1 + 0.033 * math.cos(2 * math.pi * day_of_year / 365)


def rayleigh_depth(wavelength: Floats) -> Floats:
    """Calculate the Rayleigh optical depth of one standard atmosphere.

    With L the wavelength in um, the depth is 1 / (L ** 4 (115.6406 - 1.335 / L ** 2)).

    Parameters
    ----------
    wavelength : array
        NaN gives NaN. [nm]

    References
    ----------
    Bird and Riordan (1984). pvlib's SPECTRL2 follows their C program, which has 1.3366.
    """
    micrometres = wavelength / 1000
    return 1 / (micrometres**4 * (115.6406 - 1.335 / micrometres**2))


def water_depth(path: Floats) -> Floats:
    """Calculate the optical depth of water vapour, 0.2385 x / (1 + 20.07 x) ** 0.45.

    Parameters
    ----------
    path : array
        x = k_w w m_r: the absorption coefficient [1/cm] times the precipitable water [cm] times
        the relative air mass. NaN gives NaN.

    References
    ----------
    Leckner (1978).
    """
    return 0.2385 * path / (1 + 20.07 * path) ** 0.45


def gas_depth(path: Floats) -> Floats:
    """Calculate the optical depth of the mixed gases, 1.41 x / (1 + 118.93 x) ** 0.45.

    Parameters
    ----------
    path : array
        x = k_g m_a: the absorption coefficient times the pressure-corrected air mass. NaN gives
        NaN.

    References
    ----------
    Leckner (1978). pvlib's SPECTRL2 follows Bird and Riordan's C program, which has 118.3.
    """
    return 1.41 * path / (1 + 118.93 * path) ** 0.45
