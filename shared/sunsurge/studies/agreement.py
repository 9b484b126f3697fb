"""How well one series agrees with a reference."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Agreement(NamedTuple):
    """Errors are value minus reference, in the series' unit. NaN means undefined."""

    n: int
    r: float
    """Pearson's correlation."""
    r2: float
    """1 - squared errors / the reference's squared deviations. It is not r squared."""
    rmse: float
    mae: float
    mbe: float
    mape: float
    """Per cent, over the pairs whose reference is not zero."""


def agreement(values: ArrayLike, reference: ArrayLike) -> Agreement:
    """Compare two series of one length. A pair that lacks a finite number is left out."""
    return Tally().add(values, reference).agreement()


class Tally:
    """The sums behind an `Agreement`, for a record too long to hold.

    Parts are merged as in Chan, Golub and LeVeque (1983), which keeps its precision where the
    variation is small beside the mean.
    """

    def __init__(self) -> None:
        self.n = 0
        self.means = np.zeros(2)
        """Of the values and of the reference."""
        self._scatter = np.zeros((2, 2))
        self._squared = self._absolute = self._relative = 0.0
        self._nonzero = 0

    def add(self, values: ArrayLike, reference: ArrayLike) -> "Tally":
        pairs = np.array([values, reference], np.float64)
        pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
        if not (count := pairs.shape[1]):
            return self
        # Measured from the first pair, a constant series has no scatter at all.
        means = pairs[:, 0] + (pairs - pairs[:, :1]).mean(axis=1)
        centred, shift = pairs - means[:, np.newaxis], means - self.means
        share = count / (self.n + count)
        self._scatter += centred @ centred.T + np.outer(shift, shift) * self.n * share
        self.means = self.means + shift * share
        self.n += count

        error, size = np.abs(pairs[0] - pairs[1]), np.abs(pairs[1])
        self._squared += float(error @ error)
        self._absolute += float(error.sum())
        self._relative += float((error[size > 0] / size[size > 0]).sum())
        self._nonzero += int(np.count_nonzero(size))
        return self

    def agreement(self) -> Agreement:
        (of_values, shared), (_, of_reference) = self._scatter.tolist()
        return Agreement(
            n=self.n,
            r=float(np.clip(_over(shared, math.sqrt(of_values * of_reference)), -1, 1)),
            r2=1 - _over(self._squared, of_reference),
            rmse=math.sqrt(_over(self._squared, self.n)),
            mae=_over(self._absolute, self.n),
            mbe=float(self.means[0] - self.means[1]) if self.n else math.nan,
            mape=100 * _over(self._relative, self._nonzero),
        )


def _over(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else math.nan
