"""Two ways to minimise a sum of squares: that of Quispe and Juli, and that of Quispe and Perca.

Both take the Hessian in its Gauss-Newton form, which needs first derivatives only and always
gives a way down.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import lapack

from sunsurge.core.arrays import Floats

Residuals: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]
"""Parameters to residuals, and a row of their derivatives for each parameter."""

MAX_ITERATIONS = 200
_TOLERANCE = 1e-11
"""Stop when a step promises less than this share of the sum of squares."""
_NEGLIGIBLE = 1e-18
_SUFFICIENT_DECREASE = 1e-4
_TO_BOUNDARY = 0.98
_SHORTEST_STEP = 1e-10


class Solution(NamedTuple):
    parameters: Floats
    residuals: Floats
    derivatives: Floats
    iterations: int
    converged: bool


def armijo(residuals: Residuals, start: Floats) -> Solution:
    """Unconstrained descent. Each step is halved until it meets Armijo's condition."""
    x = start
    r, jacobian = residuals(x)
    for iteration in range(MAX_ITERATIONS):
        cost, gradient = float(r @ r) / 2, jacobian @ r
        direction = _newton_step(jacobian, gradient, 0.0)
        slope = float(gradient @ direction)
        if -slope <= _TOLERANCE * cost + _NEGLIGIBLE:
            return Solution(x, r, jacobian, iteration, True)
        if not (found := _backtrack(residuals, x, direction, 1.0, cost, slope, lambda _: 0.0)):
            break
        x, r, jacobian = found
    return Solution(x, r, jacobian, iteration, False)


def interior_newton(residuals: Residuals, start: Floats, lower: Floats, upper: Floats) -> Solution:
    """Newton's method on the Kuhn-Tucker conditions of a logarithmic penalty, within bounds.

    Each bound has a slack s and a multiplier z. The conditions s z = mu are followed as the
    penalty mu shrinks, and no step goes more than 98 % of the way to a bound.
    """

    def slacks(x: Floats) -> Floats:
        return np.array([x - lower, upper - x])

    def penalty(x: Floats) -> float:
        return -mu * float(np.log(slacks(x)).sum())

    x = start
    r, jacobian = residuals(x)
    mu = 1e-3 * float(r @ r) + _NEGLIGIBLE
    z = mu / slacks(x)
    for iteration in range(MAX_ITERATIONS):
        cost, s = float(r @ r) / 2, slacks(x)
        enough = _TOLERANCE * cost + _NEGLIGIBLE
        push, stiffness = mu / s, z / s
        gradient = jacobian @ r - push[0] + push[1]
        direction = _newton_step(jacobian, gradient, stiffness[0] + stiffness[1])
        slope = float(gradient @ direction)
        if max(-slope, mu) <= enough:
            return Solution(x, r, jacobian, iteration, True)

        ds = np.array([direction, -direction])
        dz = push - z - stiffness * ds
        length = _longest(s, ds)
        if -slope > enough:
            found = _backtrack(residuals, x, direction, length, cost + penalty(x), slope, penalty)
            if not found:
                break
            x, r, jacobian = found
        z = z + _longest(z, dz) * dz
        mu = max(mu * max(1 - length, 0.01), enough / 10)
    return Solution(x, r, jacobian, iteration, False)


def _newton_step(jacobian: Floats, gradient: Floats, stiffness: Floats | float) -> Floats:
    """A trace of damping leaves in place a parameter that the residuals do not depend on."""
    hessian = jacobian @ jacobian.T
    diagonal = hessian.reshape(-1)[:: len(hessian) + 1]
    diagonal += 1e-12 * diagonal + (stiffness + 1e-100)
    step: Floats = lapack.dposv(hessian, -gradient)[1]
    return step


def _longest(positive: Floats, step: Floats) -> float:
    """The ratio test: the share of a step, at most all of it, that keeps every value positive."""
    return _TO_BOUNDARY / max(-float((step / positive).min()), _TO_BOUNDARY)


def _backtrack(
    residuals: Residuals,
    x: Floats,
    direction: Floats,
    length: float,
    merit: float,
    slope: float,
    penalty: Callable[[Floats], float],
) -> tuple[Floats, Floats, Floats] | None:
    """The first of ever shorter steps that meets Armijo's condition. A NaN never does."""
    while length > _SHORTEST_STEP:
        trial = x + length * direction
        r, jacobian = residuals(trial)
        if r @ r / 2 + penalty(trial) <= merit + _SUFFICIENT_DECREASE * length * slope:
            return trial, r, jacobian
        length /= 2
    return None
