"""The fractal dimension of a curve: 1 if it is smooth, toward 2 the more it fills the plane.

These are the two estimators of Gomez Hernandez and Schroder. Both take evenly spaced values
with NaN in the gaps, and neither depends on the values' scale or offset.
"""

import math

import numpy as np

from sunsurge.core.arrays import Floats

MIN_POINTS = 32
"""With fewer values than this, a dimension is NaN."""


def box_dimension(values: Floats, widest: int | None = None) -> float:
    """Estimate a curve's fractal dimension by multiresolution box counting.

    Parameters
    ----------
    values : array
        Evenly spaced, in any unit. A stretch that starts or ends on NaN is left out.
    widest : int, optional
        The widest box, by default a 16th of the curve. [steps]

    Returns
    -------
    float
        The dimension d, kept within 1 to 2. It is NaN with fewer than `MIN_POINTS` values, and
        where some width has no stretch or no rise. A constant gives 1.

    Notes
    -----
    At resolution w, each stretch of w steps needs |y(t + w) - y(t)| / w boxes of side w. The
    whole count then goes as N ~ w^-d. w doubles from 1 to `widest`, and every placing of the grid
    is averaged.

    References
    ----------
    Raghavendra and Narayana Dutt (2010).
    """
    points = int(np.count_nonzero(~np.isnan(values)))
    if points < MIN_POINTS:
        return math.nan
    widths = 2 ** np.arange((widest or max(points // 16, 4)).bit_length())
    boxes = np.empty(len(widths))
    for index, width in enumerate(widths.tolist()):
        rise = np.abs(values[width:] - values[:-width])
        rise = rise[~np.isnan(rise)]
        boxes[index] = rise.sum() / len(rise) / width**2 if len(rise) else math.nan
    if boxes[0] == 0:
        return 1.0
    return _within_plane(-_exponent(widths.astype(float), boxes, weight=np.ones(len(widths))))


def fourier_dimension(values: Floats) -> float:
    """Estimate a curve's fractal dimension from its power spectrum.

    Parameters
    ----------
    values : array
        Evenly spaced, in any unit. Gaps of NaN are bridged by straight lines.

    Returns
    -------
    float
        The dimension d, kept within 1 to 2. It is NaN with fewer than `MIN_POINTS` values. A
        straight line gives 1.

    Notes
    -----
    Where the power goes as P ~ f^-s, d = (5 - s) / 2.

    The periodogram is averaged in overlapping bands, three octaves wide, so that a spectrum of
    separate lines has a slope too. On a long curve the highest octaves are left out, because
    sampling folds faster changes into them.

    References
    ----------
    Gomez Hernandez and Schroder.
    """
    (known,) = np.nonzero(~np.isnan(values))
    if len(known) < MIN_POINTS:
        return math.nan
    curve = np.interp(np.arange(known[0], known[-1] + 1), known, values[known])
    residue = curve - np.linspace(curve[0], curve[-1], len(curve))
    if np.abs(residue).max() <= 1e-12 * np.abs(curve).max():
        return 1.0
    power = np.abs(np.fft.rfft((residue - residue.mean()) * np.hanning(len(curve))))[1:] ** 2
    octave = np.log2(np.arange(1, len(power) + 1))
    centres = np.arange(2.5, max(octave[-1] - 2, min(octave[-1] - 0.5, 5.5)), 0.5)
    bands = np.maximum(1 - np.abs(octave - centres[:, None]) / 1.5, 0)
    bins = bands.sum(axis=1)
    slope = -_exponent(2**centres, bands @ power / bins, weight=np.sqrt(bins))
    return _within_plane((5 - slope) / 2)


def _exponent(x: Floats, y: Floats, weight: Floats) -> float:
    """Give p in the power law y = c x^p, by weighted least squares on the logarithms."""
    if not (y > 0).all():
        return math.nan
    log_x = np.log(x)
    log_x -= weight @ log_x / weight.sum()
    return float(weight * log_x @ np.log(y) / (weight @ log_x**2))


def _within_plane(dimension: float) -> float:
    return dimension if math.isnan(dimension) else min(max(dimension, 1.0), 2.0)
