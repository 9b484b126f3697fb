"""Fitting ozone, turbidity and water vapour to a measured spectrum."""

import bisect
import math
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np
from scipy.linalg import lapack

from sunsurge.core.arrays import Floats
from sunsurge.messages.atmosphere import Turbidity
from sunsurge.physics.atmosphere.solvers import Residuals, armijo, interior_newton

Model: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]
"""(ozone, beta, water) to irradiances, and a row of their derivatives for each parameter."""
Solver: TypeAlias = Literal["newton", "armijo"]

PARAMETERS = ("ozone_cm", "beta", "water_cm")
START = np.array([0.3, 0.1, 1.5])
LOWER = np.zeros(3)
UPPER = np.array([1.2, 1.0, 10.0])

_SPAN = UPPER - LOWER
_IDENTITY = np.eye(len(PARAMETERS))
_GOOD_NOISE = 0.01
_CLASS_EDGES = (0.05, 0.15, 0.3)
"""Halfway between Iqbal's (1983) typical values of beta: 0, 0.1, 0.2 and 0.4."""


class Estimate(NamedTuple):
    value: float
    sd: float | None
    """The standard uncertainty, or None if there are no more points than parameters."""
    at_bound: bool


class Retrieved(NamedTuple):
    estimates: dict[str, Estimate]
    """Those of `PARAMETERS` that the data determine."""
    parameters: Floats
    """Where the solver stopped, determined or not."""
    measured: Floats
    modelled: Floats
    """NaN where the measurement was left out."""
    sum_of_squares: float
    rmbe_percent: float
    """Measured minus modelled, over the mean of the measured."""
    rrmse_percent: float
    iterations: int
    converged: bool

    @property
    def turbidity(self) -> Turbidity | None:
        """The class of atmosphere, unless beta is more uncertain than a class is wide."""
        beta = self.estimates.get("beta")
        if beta is None or beta.sd is None or beta.sd > 0.1:
            return None
        classes: tuple[Turbidity, ...] = get_args(Turbidity)
        return classes[bisect.bisect(_CLASS_EDGES, beta.value)]


def retrieve(
    model: Model, measured: Floats, solver: Solver = "newton", calibration: float = 0.0
) -> Retrieved:
    """Least squares on the relative residuals, modelled / measured - 1.

    A measurement that is not above zero has no such residual and is left out; at least one
    must remain. `calibration` is the relative uncertainty of the instrument's scale, which
    moves all points together and so does not show in the residuals.
    """
    used = measured > 0
    residuals = relative_residuals(model, measured)
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        if solver == "armijo":
            solution = armijo(residuals, START)
        else:
            solution = interior_newton(residuals, START, LOWER, UPPER)

    r, x = solution.residuals, solution.parameters
    margin = np.minimum(x - LOWER, UPPER - x) / _SPAN
    estimates = {
        PARAMETERS[index]: Estimate(float(x[index]), sd, bool(abs(margin[index]) < 1e-6))
        for index, sd in _uncertainties(r, solution.derivatives, calibration).items()
    }
    points = measured[used]
    error, mean = -r * points, float(points.sum()) / len(r)
    modelled = np.full(len(measured), np.nan)
    modelled[used] = points - error
    return Retrieved(
        estimates=estimates if solution.converged else {},
        parameters=x,
        measured=measured,
        modelled=modelled,
        sum_of_squares=float(r @ r),
        rmbe_percent=100 * float(error.sum()) / len(r) / mean,
        rrmse_percent=100 * math.sqrt(error @ error / len(r)) / mean,
        iterations=solution.iterations,
        converged=solution.converged,
    )


def relative_residuals(model: Model, measured: Floats) -> Residuals:
    (points,) = (measured > 0).nonzero()
    weight = 1 / measured[points]

    def residuals(parameters: Floats) -> tuple[Floats, Floats]:
        irradiance, derivatives = model(parameters)
        return irradiance[points] * weight - 1, derivatives.take(points, axis=1) * weight

    return residuals


def _uncertainties(r: Floats, derivatives: Floats, calibration: float) -> dict[int, float | None]:
    """The standard uncertainty of each parameter that the data determine, by its index.

    They determine it if, with the others free, a noise of 1 % would fix it to within half of
    its range. A ridge too faint to move a real answer gives the others a huge variance.
    """
    scaled = derivatives * _SPAN[:, np.newaxis]
    information = scaled @ scaled.T
    ridge = 1e-12 * information.trace() + 1e-30
    covariance = lapack.dgesv(information + ridge * _IDENTITY, _IDENTITY)[2]
    variances = enumerate(covariance.diagonal().tolist())
    determined = [index for index, each in variances if _GOOD_NOISE**2 * each < 0.5**2]
    if len(r) <= len(determined):
        return dict.fromkeys(determined)
    scatter = r @ r / (len(r) - len(determined))
    by_scale = calibration * covariance @ scaled.sum(axis=1)
    sd = _SPAN * np.sqrt(scatter * covariance.diagonal() + by_scale**2)
    return {index: float(sd[index]) for index in determined}
