"""Retrieving the atmosphere: fitting ozone, turbidity and water vapour to a measured spectrum.

`channel_matrix` brings the instrument and the model to one resolution, `retrieve` fits the model
to the measurement, and `retrieve_with_scale` also allows for a loss that is equal at all
wavelengths. The models are in `iqbal` and `spectrl2`, and the minimisers in `solvers`.
"""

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
"""A model maps (ozone, beta, water) to irradiances, and a row of derivatives for each."""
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
"""These lie halfway between Iqbal's (1983) typical values of beta: 0, 0.1, 0.2 and 0.4."""


_NEGLIGIBLE_SCALE_ERROR = 0.02
_CLEARLY_BETTER = 0.6
"""This is a ratio of sums of squares. For 34 channels it is F = 20, or p = 0.0001."""

_CHANNEL_WIDTH = 20.0
"""This is the spacing of the channels in nm, and their full width at half maximum."""
CHANNEL_CENTRES = np.arange(BAND[0] + _CHANNEL_WIDTH, BAND[1], _CHANNEL_WIDTH)

_FINE = np.arange(BAND[0] + 0.05, BAND[1], 0.1)


class Estimate(NamedTuple):
    """One retrieved parameter, and whether the fit left it at the edge of its range."""

    value: float
    sd: float | None
    """This is the standard uncertainty, or None with no more points than parameters."""
    at_bound: bool


class Retrieved(NamedTuple):
    """The result of a fit, with its errors."""

    estimates: dict[str, Estimate]
    """These are the `PARAMETERS` that the data determine; none if the fit did not converge."""
    parameters: Floats
    """This is where the solver stopped, whether or not the data determine it."""
    measured: Floats
    modelled: Floats
    """It is NaN where the measurement was left out."""
    sum_of_squares: float
    rmbe_percent: float
    """This is the mean of measured minus modelled, over the mean of the measured."""
    rrmse_percent: float
    iterations: int
    converged: bool

    @property
    def turbidity(self) -> Turbidity | None:
        """The class of the atmosphere, or None if beta is more uncertain than a class is wide."""
        beta = self.estimates.get("beta")
        if beta is None or beta.sd is None or beta.sd > 0.1:
            return None
        classes: tuple[Turbidity, ...] = get_args(Turbidity)
        return classes[bisect.bisect(_CLASS_EDGES, beta.value)]


def retrieve(
    model: Model, measured: Floats, solver: Solver = "newton", calibration: float = 0.0
) -> Retrieved:
    """Fit ozone, turbidity and water vapour by least squares on the relative residuals.

    The sum that is minimised is::

        sum((model(ozone, beta, water) / measured - 1) ** 2)

    Parameters
    ----------
    model : Model
        A model of the cloudless spectrum, at the points of `measured`.
    measured : array
        Spectral irradiance in the model's unit. A point that is NaN or not above zero has no
        relative residual and is left out. At least one point must remain.
    solver : {"newton", "armijo"}, default "newton"
        Newton keeps within `LOWER` and `UPPER`. Armijo is unbounded, and can go negative.
    calibration : float, default 0
        The relative standard uncertainty of the instrument's scale. It moves all points
        together, so it does not show in the residuals and is added to the uncertainties.

    Returns
    -------
    Retrieved
        If the model gives NaN, it has not converged and has no estimates.

    References
    ----------
    Quispe and Juli (2024); Quispe Infantes and Perca Gonzales.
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


def retrieve_with_scale(
    model: Model, measured: Floats, solver: Solver, calibration: float, direct: bool
) -> tuple[Retrieved, float]:
    """Retrieve the atmosphere together with a scale factor: measured = scale x model.

    Thin cirrus, a dirty dome, a tracker that is slightly off and an old calibration all scale
    the spectrum by nearly one factor. A fit that lacks this factor reads it as aerosol and water.
    But a free factor leaves only the spectrum's shape to go by, which costs precision. So if the
    factor comes out within 2 % of 1, the fit is made again with exactly 1.

    Parameters
    ----------
    model, measured, solver, calibration
        As for `retrieve`, which also says what NaN does.
    direct : bool
        Whether the sensor sees only the beam. To any other sensor aerosol looks much like a scale
        factor, since what it scatters still arrives. There the factor is kept only if it makes
        the fit clearly better.

    Returns
    -------
    retrieved : Retrieved
        The fit that was kept.
    scale : float
        Its scale factor.

    References
    ----------
    Golub and Pereyra (1973), for variable projection.
    """
    used = measured > 0

    def best_scale(values: Floats) -> float:
        ratio = values[used] / measured[used]
        return float(ratio.sum() / (ratio @ ratio))

    def scaled(parameters: Floats) -> tuple[Floats, Floats]:
        """Solve for the best scale at each step, so that the solver keeps three parameters."""
        values, derivatives = model(parameters)
        scale = best_scale(values)
        ratio, slopes = values[used] / measured[used], derivatives[:, used] / measured[used]
        change = slopes @ (1 - 2 * scale * ratio) / (ratio @ ratio)
        return scale * values, scale * derivatives + np.outer(change, values)

    fit = retrieve(scaled, measured, solver)
    scale = best_scale(model(fit.parameters)[0])
    scale_matters = fit.converged and abs(scale - 1) > _NEGLIGIBLE_SCALE_ERROR
    if scale_matters and direct:
        return fit, scale
    unscaled = retrieve(model, measured, solver, calibration)
    if scale_matters and fit.sum_of_squares < _CLEARLY_BETTER * unscaled.sum_of_squares:
        return fit, scale
    return unscaled, 1.0


def channel_matrix(wavelength: Floats) -> tuple[slice, Floats]:
    """Build the matrix that averages a spectrum into 34 triangular channels, 20 nm apart.

    A spectroradiometer resolves lines that Bird's table, with a point every 10 to 45 nm, does not
    have. So both are averaged through the same channels, which are wider than the resolution of
    either, and only then compared.

    Parameters
    ----------
    wavelength : array
        It must rise and cover 350-1050. [nm]

    Returns
    -------
    bins : slice
        The wavelengths that the channels use.
    matrix : array
        `values[bins] @ matrix` is the mean in each channel at `CHANNEL_CENTRES`. One NaN among
        those bins makes every channel NaN.
    """
    return _channel_matrix(np.asarray(wavelength, np.float64).tobytes())


@functools.lru_cache(maxsize=32)
def _channel_matrix(grid: bytes) -> tuple[slice, Floats]:
    wavelength = np.frombuffer(grid)
    position = np.interp(_FINE, wavelength, np.arange(len(wavelength)))
    left = np.minimum(position.astype(int), len(wavelength) - 2)
    toward_right = position - left
    bins = slice(int(left[0]), int(left[-1]) + 2)

    matrix = np.zeros((len(wavelength), len(CHANNEL_CENTRES)))
    response = np.maximum(1 - np.abs(_FINE[:, np.newaxis] - CHANNEL_CENTRES) / _CHANNEL_WIDTH, 0)
    np.add.at(matrix, left, response * (1 - toward_right[:, np.newaxis]))
    np.add.at(matrix, left + 1, response * toward_right[:, np.newaxis])
    return bins, matrix[bins] / response.sum(axis=0)


def relative_residuals(model: Model, measured: Floats) -> Residuals:
    """Build the function that a solver minimises: modelled / measured - 1, with its derivatives.

    Points at which `measured` is NaN or not above zero are left out.
    """
    (points,) = (measured > 0).nonzero()
    weight = 1 / measured[points]

    def residuals(parameters: Floats) -> tuple[Floats, Floats]:
        irradiance, derivatives = model(parameters)
        return irradiance[points] * weight - 1, derivatives.take(points, axis=1) * weight

    return residuals


def _uncertainties(r: Floats, derivatives: Floats, calibration: float) -> dict[int, float | None]:
    """Return the standard uncertainty of each parameter that the data determine, by its index.

    They determine it if, with the others free, a noise of 1 % would fix it to within half of
    its range. A ridge too faint to move a real answer gives the others a huge variance.
    """
    scaled = derivatives * _SPAN[:, np.newaxis]
    information = scaled @ scaled.T
    ridge = 1e-12 * information.trace() + 1e-30
    covariance = lapack.dgesv(information + ridge * _IDENTITY, _IDENTITY)[2]
    variances = enumerate(covariance.diagonal().tolist())
    determined = [index for index, var in variances if _GOOD_NOISE**2 * var < 0.5**2]
    if len(r) <= len(determined):
        return dict.fromkeys(determined)
    scatter = r @ r / (len(r) - len(determined))
    # A calibration error moves every residual alike, and the fit passes that on.
    by_scale = calibration * covariance @ scaled.sum(axis=1)
    sd = _SPAN * np.sqrt(scatter * covariance.diagonal() + by_scale**2)
    return {index: float(sd[index]) for index in determined}
