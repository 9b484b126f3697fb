"""Statistics of how well one series agrees with a reference: r, R2, RMSE, MAE, MBE and MAPE."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Agreement(NamedTuple):
    """The statistics that `agreement` defines. One that is undefined is NaN."""

    n: int
    r: float
    """This is Pearson's correlation."""
    r2: float
    """This is the coefficient of determination. It is not r squared, and can be negative."""
    rmse: float
    mae: float
    mbe: float
    mape: float
    """This is in per cent, over the pairs whose reference is not zero."""


def agreement(values: ArrayLike, reference: ArrayLike) -> Agreement:
    """Compare a series with its reference.

    For the n pairs of a value y and its reference x::

        MBE  = mean(y - x)
        MAE  = mean(|y - x|)
        RMSE = sqrt(mean((y - x)^2))
        MAPE = 100 mean(|y - x| / |x|)
        r    = cov(x, y) / (sd(x) sd(y))
        R2   = 1 - sum((y - x)^2) / sum((x - mean(x))^2)

    Parameters
    ----------
    values, reference : array-like
        Two series of one length, in any one unit. A pair with a NaN or an infinity is left out.

    Returns
    -------
    Agreement
        MBE, MAE and RMSE are in the unit of the series. With no pair, every statistic is NaN.
        So is r if either series is constant, and R2 if the reference is.
    """
    return AgreementSums().add(values, reference).agreement()


class AgreementSums:
    """The running sums behind an `Agreement`, for a record too long to hold in memory.

    Parts are merged as in Chan, Golub and LeVeque (1983), which keeps its precision where the
    variation is small beside the mean.
    """

    def __init__(self) -> None:
        self.n = 0
        self.means = np.zeros(2)
        """These are the mean value and the mean reference."""
        self._scatter = np.zeros((2, 2))
        self._squared = self._absolute = self._relative = 0.0
        self._nonzero = 0

    def add(self, values: ArrayLike, reference: ArrayLike) -> "AgreementSums":
        """Add pairs, leaving out those that are not finite, and return self."""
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
        """Return the statistics of all the pairs added so far."""
        (of_values, shared), (_, of_reference) = self._scatter.tolist()
        return Agreement(
            n=self.n,
            r=float(np.clip(_ratio(shared, math.sqrt(of_values * of_reference)), -1, 1)),
            r2=1 - _ratio(self._squared, of_reference),
            rmse=math.sqrt(_ratio(self._squared, self.n)),
            mae=_ratio(self._absolute, self.n),
            mbe=float(self.means[0] - self.means[1]) if self.n else math.nan,
            mape=100 * _ratio(self._relative, self._nonzero),
        )


def _ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else math.nan
