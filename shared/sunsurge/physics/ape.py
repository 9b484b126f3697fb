"""Integrals of spectra between two wavelengths, as fixed weights on an instrument's grid."""

import functools
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import constants

from sunsurge.core.arrays import Floats, Singles

Band: TypeAlias = tuple[float, float]
"""From and to, in nm."""

_ROWS_AT_ONCE = 64


class Integrals(NamedTuple):
    """Each has one row for each band and one column for each spectrum."""

    irradiance: Floats
    """The integral of E, in W/m2."""
    moment: Floats
    """The integral of E times the wavelength, in nm W/m2, which counts the photons."""


def integrate(wavelength: Floats, values: Floats | Singles, bands: Sequence[Band]) -> Integrals:
    """Trapezoid integrals of each row of `values`, interpolated to the bands' exact edges.

    The wavelengths must rise and cover the bands. A NaN spoils only the bands that it lies in.
    A row's result does not depend on the rows that come with it: each is its own dot product,
    whereas a matrix product rounds differently with its size.
    """
    plan = _plan(np.asarray(wavelength, np.float64).tobytes(), tuple(bands))
    rows = np.atleast_2d(values)
    sums = np.empty((2, len(plan), len(rows)))
    with np.errstate(invalid="ignore", over="ignore"):
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            block = np.ascontiguousarray(rows[some], np.float64)
            for band, (bins, weights) in enumerate(plan):
                np.vecdot(block[:, bins], weights, out=sums[:, band, some])
    return Integrals(*sums)


def trapezoid_weights(wavelength: Floats, band: Band) -> tuple[slice, Floats]:
    """The bins that a band touches, and the weights that integrate a polyline through them."""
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
def _plan(grid: bytes, bands: tuple[Band, ...]) -> list[tuple[slice, Floats]]:
    wavelength = np.frombuffer(grid)
    plan = []
    for band in bands:
        bins, weights = trapezoid_weights(wavelength, band)
        plan.append((bins, np.stack([weights, weights * wavelength[bins]])[:, np.newaxis]))
    return plan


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
