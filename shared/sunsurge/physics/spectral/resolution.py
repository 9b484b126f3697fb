"""Bringing an instrument and the model to one resolution.

A spectroradiometer resolves lines that Bird's table, with a point every 10 to 45 nm, does not
have. So both are averaged through the same triangular channels, wider than the resolution of
either, and only then compared.
"""

import functools

import numpy as np

from sunsurge.core.arrays import Floats
from sunsurge.physics.spectral.ape import BAND

WIDTH = 20.0
"""nm: the spacing of the channels, and the full width of each at half maximum."""
CENTRES = np.arange(BAND[0] + WIDTH, BAND[1], WIDTH)

_FINE = np.arange(BAND[0] + 0.05, BAND[1], 0.1)


def channels(wavelength: Floats) -> tuple[slice, Floats]:
    """The bins to use, and the matrix that turns the polyline through them into channel means."""
    return _channels(np.asarray(wavelength, np.float64).tobytes())


@functools.lru_cache(maxsize=32)
def _channels(grid: bytes) -> tuple[slice, Floats]:
    wavelength = np.frombuffer(grid)
    position = np.interp(_FINE, wavelength, np.arange(len(wavelength)))
    left = np.minimum(position.astype(int), len(wavelength) - 2)
    toward_right = position - left
    bins = slice(int(left[0]), int(left[-1]) + 2)

    matrix = np.zeros((len(wavelength), len(CENTRES)))
    response = np.maximum(1 - np.abs(_FINE[:, np.newaxis] - CENTRES) / WIDTH, 0)
    np.add.at(matrix, left, response * (1 - toward_right[:, np.newaxis]))
    np.add.at(matrix, left + 1, response * toward_right[:, np.newaxis])
    return bins, matrix[bins] / response.sum(axis=0)
