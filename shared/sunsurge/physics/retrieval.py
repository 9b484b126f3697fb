"""Fitting ozone, turbidity and water vapour to a measured spectrum."""

import bisect
import functools
import math
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np
from scipy.linalg import lapack

from sunsurge.core.arrays import Floats
from sunsurge.physics.ape import BAND
from sunsurge.physics.solvers import Residuals, armijo, interior_newton

Model: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]
"""(ozone, beta, water) to irradiances, and a row of their derivatives for each parameter."""
Solver: TypeAlias = Literal["newton", "armijo"]
Turbidity: TypeAlias = Literal["clean", "clear", "turbid", "very_turbid"]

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


_NEGLIGIBLE = 0.02
_CLEARLY_BETTER = 0.6
"""A ratio of sums of squares. For 34 channels it is F = 20, or p = 0.0001."""


def retrieve_with_scale(
    model: Model, measured: Floats, solver: Solver, calibration: float, direct: bool
) -> tuple[Retrieved, float]:
    """A retrieval, and the factor by which its model is scaled to meet the measurement.

    A free factor leaves only the spectrum's shape to go by, which costs precision. So if it
    comes out within 2 % of 1, the fit is made again with exactly 1. To a sensor that is
    not `direct`, aerosol is nearly grey too, since what it scatters still arrives; there the
    factor must also make the fit clearly better.
    """
    used = measured > 0

    def best_scale(values: Floats) -> float:
        ratio = values[used] / measured[used]
        return float(ratio.sum() / (ratio @ ratio))

    def scaled(parameters: Floats) -> tuple[Floats, Floats]:
        """Variable projection (Golub and Pereyra 1973): the scale is solved for at each step."""
        values, derivatives = model(parameters)
        scale = best_scale(values)
        ratio, slopes = values[used] / measured[used], derivatives[:, used] / measured[used]
        change = slopes @ (1 - 2 * scale * ratio) / (ratio @ ratio)
        return scale * values, scale * derivatives + np.outer(change, values)

    fit = retrieve(scaled, measured, solver)
    scale = best_scale(model(fit.parameters)[0])
    grey = fit.converged and abs(scale - 1) > _NEGLIGIBLE
    if grey and direct:
        return fit, scale
    plain = retrieve(model, measured, solver, calibration)
    if grey and fit.sum_of_squares < _CLEARLY_BETTER * plain.sum_of_squares:
        return fit, scale
    return plain, 1.0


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
