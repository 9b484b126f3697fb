"""Two ways to minimise a sum of squares: Armijo's descent and an interior-penalty Newton method.

Both take the Hessian in its Gauss-Newton form, which needs first derivatives only and always
gives a direction of descent. They call LAPACK directly, because with three parameters the checks
in numpy's wrappers would cost more than the arithmetic.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import lapack

from sunsurge.core.arrays import Floats

Residuals: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]
"""This maps parameters to residuals, and a row of their derivatives for each parameter."""

MAX_ITERATIONS = 200
_TOLERANCE = 1e-11
"""A solver stops when a step promises less than this share of the sum of squares."""
_NEGLIGIBLE = 1e-18
_SUFFICIENT_DECREASE = 1e-4
_TO_BOUNDARY = 0.98
_SHORTEST_STEP = 1e-10


class Solution(NamedTuple):
    """The point at which a solver stopped, with the residuals and their derivatives there."""

    parameters: Floats
    residuals: Floats
    derivatives: Floats
    iterations: int
    converged: bool


def armijo(residuals: Residuals, start: Floats) -> Solution:
    """Minimise f = sum(r ** 2) / 2 without bounds, by descent with Armijo's backtracking.

    The length t of each step along the direction d is halved until::

        f(x + t d) <= f(x) + 1e-4 t gradient . d

    Parameters
    ----------
    residuals : Residuals
        The function that gives r and its derivatives.
    start : array
        The first guess.

    Returns
    -------
    Solution
        A step that leads to NaN is shortened. NaN at the start gives `converged=False`.

    References
    ----------
    Quispe and Juli (2024).
    """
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
    """Minimise f = sum(r ** 2) / 2 within bounds, by Newton's method with an interior penalty.

    Each bound has a slack s and a multiplier z. The solver follows the Kuhn-Tucker conditions of
    f - mu sum(log s), among them s z = mu, while the penalty mu shrinks. No step goes more than
    98 % of the way to a bound.

    Parameters
    ----------
    residuals : Residuals
        The function that gives r and its derivatives.
    start : array
        The first guess, which must lie strictly inside the bounds.
    lower, upper : array
        The bounds of each parameter.

    Returns
    -------
    Solution
        A step that leads to NaN is shortened. NaN at the start gives `converged=False`.

    References
    ----------
    Quispe Infantes and Perca Gonzales.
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
        tolerance = _TOLERANCE * cost + _NEGLIGIBLE
        barrier_gradient, stiffness = mu / s, z / s
        gradient = jacobian @ r - barrier_gradient[0] + barrier_gradient[1]
        direction = _newton_step(jacobian, gradient, stiffness[0] + stiffness[1])
        slope = float(gradient @ direction)
        if max(-slope, mu) <= tolerance:
            return Solution(x, r, jacobian, iteration, True)

        ds = np.array([direction, -direction])
        dz = barrier_gradient - z - stiffness * ds
        length = _step_to_boundary(s, ds)
        if -slope > tolerance:
            found = _backtrack(residuals, x, direction, length, cost + penalty(x), slope, penalty)
            if not found:
                break
            x, r, jacobian = found
        z = z + _step_to_boundary(z, dz) * dz
        # The penalty shrinks fastest after a full step, and hardly at all next to a bound.
        mu = max(mu * max(1 - length, 0.01), tolerance / 10)
    return Solution(x, r, jacobian, iteration, False)


def _newton_step(jacobian: Floats, gradient: Floats, stiffness: Floats | float) -> Floats:
    """Solve for the Gauss-Newton step, with the penalty's `stiffness` added to the diagonal."""
    hessian = jacobian @ jacobian.T
    diagonal = hessian.reshape(-1)[:: len(hessian) + 1]
    # A trace of damping leaves in place a parameter that the residuals do not depend on.
    diagonal += 1e-12 * diagonal + (stiffness + 1e-100)
    step: Floats = lapack.dposv(hessian, -gradient)[1]
    return step


def _step_to_boundary(positive: Floats, step: Floats) -> float:
    """Return the share of a step, at most all of it, that keeps every value positive."""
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
    """Return the first of ever shorter steps that meets Armijo's condition. A NaN never does."""
    while length > _SHORTEST_STEP:
        trial = x + length * direction
        r, jacobian = residuals(trial)
        if r @ r / 2 + penalty(trial) <= merit + _SUFFICIENT_DECREASE * length * slope:
            return trial, r, jacobian
        length /= 2
    return None
