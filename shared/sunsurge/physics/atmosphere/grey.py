"""Telling a grey loss from the atmosphere.

Thin cirrus, a dirty dome, a tracker that is slightly off and an old calibration all scale the
spectrum by nearly one factor. A fit that lacks this factor reads it as aerosol and water.
"""

import numpy as np

from sunsurge.core.arrays import Floats
from sunsurge.physics.atmosphere.retrieval import Model, Retrieved, Solver, retrieve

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
