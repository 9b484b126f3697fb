"""A first-order lag over readings at any spacing, for the warming of cells and fuses."""

import functools
import math
from typing import TypeVar

import msgspec
import numpy as np
from scipy.linalg.blas import dtbsv

from sunsurge.core.arrays import Floats
from sunsurge.core.times import SECOND

Values = TypeVar("Values", float, Floats)
"""One sample or many. Both give the same bits, and a float is several times as quick for one."""


class LagState(msgspec.Struct, array_like=True):
    """What a lag remembers. Checkpoints hold the fields in this order."""

    output: float = 0.0
    input: float = math.inf
    """This is the last reading. Infinity starts the lag settled at its first one, and 0 at rest."""


class Lag:
    """The exact solution of tau dy/dt = x - y, with each reading held since the one before.

    For readings dt apart::

        y[i] = y[i-1] exp(-dt / tau) + x[i] (1 - exp(-dt / tau))

    After a gap a reading counts for one step only. Across the gap itself x is taken as the
    lesser of the readings on its two sides, so that a peak is never stretched over it.

    Parameters
    ----------
    seconds : float
        The time constant tau. [s]
    step_ms : int
        The usual time between readings. [ms]
    longest_step_ms : int
        Readings further apart than this have a gap between them. [ms]
    settled : bool, default True
        Whether y starts at the first reading. Otherwise it starts at 0.
    """

    def __init__(
        self, seconds: float, step_ms: int, longest_step_ms: int, settled: bool = True
    ) -> None:
        self._spacing = (seconds * SECOND, step_ms, longest_step_ms)
        self.state = LagState() if settled else LagState(input=0.0)

    def __call__(self, elapsed: Values, x: Values) -> Values:
        """Advance the lag by one reading or by several.

        Parameters
        ----------
        elapsed : float or array
            The time since the reading before, which is infinite for the very first. [ms]
        x : float or array
            The readings. They must be finite: one NaN makes every later output NaN.

        Returns
        -------
        float or array
            The lagged values, in the unit of `x`.
        """
        state = self.state
        if isinstance(x, float):
            band, gap_weight, weight = _one_step(elapsed, *self._spacing)
            forcing = gap_weight * min(state.input, x) + weight * x
            state.input = x
            # BLAS may fuse the multiplication and the addition, so plain arithmetic here could
            # differ from the array branch in the last bit.
            state.output = dtbsv(1, band, (state.output, forcing), 1, 0, 1, 0, 1).item(1)
            return state.output
        band, gap_weights, weights = _steps(elapsed, *self._spacing)
        before = np.concatenate(([state.input], x[:-1]))
        forcings = gap_weights * np.minimum(before, x) + weights * x
        y: Floats = dtbsv(1, band, np.concatenate(([state.output], forcings)), lower=1, diag=1)
        state.input, state.output = x.item(-1), y.item(-1)
        return y[1:]


def at_most(value: Values, limit: float) -> Values:
    """Cap one value or many at `limit`, without numpy's overhead for one. NaN stays NaN."""
    return min(value, limit) if isinstance(value, float) else np.minimum(value, limit)


def _steps(elapsed: Floats, tau: float, step: int, longest: int) -> tuple[Floats, Floats, Floats]:
    """Return the banded matrix of the steps, and the weights of each gap and each reading.

    y[i] - decay[i] y[i-1] = forcing[i] is a bidiagonal system, which BLAS solves in one pass.
    Unlike a digital filter, it allows each step its own length.
    """
    decay = np.exp(elapsed / -tau)
    own_decay = np.where(elapsed > longest, math.exp(-step / tau), decay)
    band = np.zeros((2, len(elapsed) + 1), order="F")
    band[1, :-1] = -decay
    return band, own_decay - decay, 1 - own_decay


@functools.lru_cache(4096)
def _one_step(elapsed: float, tau: float, step: int, longest: int) -> tuple[Floats, float, float]:
    band, gap_weight, weight = _steps(np.array([elapsed]), tau, step, longest)
    return band, gap_weight.item(), weight.item()
