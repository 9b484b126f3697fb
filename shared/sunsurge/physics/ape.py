"""The average photon energy (APE) of a spectrum, and the band integrals that it is made of."""

import functools
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import constants

from sunsurge.core.arrays import Floats, Singles

Band: TypeAlias = tuple[float, float]
"""A band is its lower and its upper wavelength, in nm."""

BAND: Band = (350.0, 1050.0)
"""GTI and APE rest on this band, which a silicon spectroradiometer measures well."""
BANDS: dict[str, Band] = {"uv": (350.0, 400.0), "vis": (400.0, 700.0), "ir": (700.0, 1050.0)}
"""Zamalloa Jara (2024) divides `BAND` into the ultraviolet, the visible and the infrared."""

EV_NM = constants.h * constants.c / constants.e * 1e9
"""This is h c / q: a photon's energy in eV times its wavelength in nm."""

DARK = 0.005
"""A band that averages less than this, in W/m2/nm, holds mostly the instrument's noise."""

_ROWS_AT_ONCE = 64
"""Spectra are widened to float64 in blocks small enough to stay in the CPU's cache."""


def average_photon_energy(
    wavelength: Floats, values: Floats | Singles, band: Band = BAND
) -> Floats:
    """Calculate the average photon energy of spectra. A bluer spectrum has a higher one.

    With E the spectral irradiance, and both integrals taken over the band::

        APE = integral(E) / (q integral(E wavelength / (h c)))

    Parameters
    ----------
    wavelength : array
        It must rise and cover the band. [nm]
    values : array
        Spectral irradiance, with one row for each spectrum. [W/m2/nm]
    band : (float, float), default (350, 1050)
        The limits of integration. [nm]

    Returns
    -------
    array
        One value for each spectrum; AM1.5G has 1.876. It is NaN where the band averages less
        than `DARK` or holds a NaN. A NaN outside the band has no effect. [eV]

    References
    ----------
    Zamalloa Jara (2024), equation 3.4.
    """
    (irradiance,), (moment,) = integrate(wavelength, values, [band])
    return photon_energy(irradiance, moment, band[1] - band[0])


def photon_energy(irradiance: Floats, moment: Floats, width: Floats | float) -> Floats:
    """Calculate APE = (h c / q) irradiance / moment from a band's `Integrals`.

    Parameters
    ----------
    irradiance : array
        The integral of E over the band. [W/m2]
    moment : array
        The integral of E times the wavelength. [nm W/m2]
    width : float or array
        The width of the band, by which darkness is judged. [nm]

    Returns
    -------
    array
        NaN in the dark, and where either integral is NaN. [eV]
    """
    lit = (irradiance >= DARK * width) & (moment > 0) & np.isfinite(moment)
    ape: Floats = np.divide(EV_NM * irradiance, moment, np.full(lit.shape, np.nan), where=lit)
    return ape


class Integrals(NamedTuple):
    """Integrals of spectra, with one row for each band and one column for each spectrum."""

    irradiance: Floats
    """This is the integral of E, in W/m2."""
    moment: Floats
    """This is the integral of E times the wavelength, in nm W/m2, which counts the photons."""


def integrate(wavelength: Floats, values: Floats | Singles, bands: Sequence[Band]) -> Integrals:
    """Integrate spectra over bands by the trapezoid rule, interpolated to the exact band edges.

    Parameters
    ----------
    wavelength : array
        It must rise and cover the bands. [nm]
    values : array
        Spectral irradiance, with one row for each spectrum. [W/m2/nm]
    bands : sequence of (float, float)
        The limits of each integral. [nm]

    Returns
    -------
    Integrals
        A NaN bin makes NaN of only the bands that it touches.
    """
    by_band = _band_weights(np.asarray(wavelength, np.float64).tobytes(), tuple(bands))
    rows = np.atleast_2d(values)
    sums = np.empty((2, len(by_band), len(rows)))
    with np.errstate(invalid="ignore", over="ignore"):
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            chunk = slice(first, first + _ROWS_AT_ONCE)
            block = np.ascontiguousarray(rows[chunk], np.float64)
            for band, (bins, weights) in enumerate(by_band):
                # A matrix product rounds differently with its size, so a result would depend on
                # how spectra are cut into frames. One dot product for each row does not.
                np.vecdot(block[:, bins], weights, out=sums[:, band, chunk])
    return Integrals(*sums)


def _trapezoid_weights(wavelength: Floats, band: Band) -> tuple[slice, Floats]:
    """Return the bins that a band touches, and the weights that integrate a line through them."""
    low, high = band
    first = max(int(np.searchsorted(wavelength, low, "right")) - 1, 0)
    bins = slice(first, int(np.searchsorted(wavelength, high, "left")) + 1)
    left, right = wavelength[bins][:-1], wavelength[bins][1:]
    start, stop = np.maximum(left, low), np.minimum(right, high)
    toward_right = ((start + stop) / 2 - left) / (right - left)
    weights = np.zeros(len(left) + 1)
    weights[:-1] += (stop - start) * (1 - toward_right)
    weights[1:] += (stop - start) * toward_right
    return bins, weights


@functools.lru_cache(maxsize=256)
def _band_weights(grid: bytes, bands: tuple[Band, ...]) -> list[tuple[slice, Floats]]:
    """Return each band's bins and the weights of its two integrals. Bytes can be a cache key."""
    wavelength = np.frombuffer(grid)
    by_band = []
    for band in bands:
        bins, weights = _trapezoid_weights(wavelength, band)
        by_band.append((bins, np.stack([weights, weights * wavelength[bins]])[:, np.newaxis]))
    return by_band
