"""Hybrid and backpropagation training (Jang 1993)."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy import linalg

from sunsurge.core.arrays import Floats
from sunsurge.core.errors import InputError
from sunsurge.studies.resource.anfis.membership import ShapeName, even_sets
from sunsurge.studies.resource.anfis.sugeno import Sugeno, terms

Method: TypeAlias = Literal["hybrid", "backpropagation"]

MAX_COEFFICIENTS = 8000
"""Least squares holds two square arrays of this side, 1 GB together."""

_BATCH_ROWS = 128


@dataclass(frozen=True, kw_only=True)
class Design:
    shape: ShapeName = "gaussian"
    """The shape of the fuzzy sets; gaussian2 is the two-sided Gaussian."""
    sets: int = 3
    """Fuzzy sets for each input, 2 to 9. There is a rule for each combination."""
    method: Method = "hybrid"
    """Least squares for the rules and descent for the sets, or descent for both."""
    epochs: int = 5
    """Passes over the training rows, 0 to 1000."""
    ridge: float = 0.003
    """How strongly least squares pulls each rule toward the linear model."""

    def __post_init__(self) -> None:
        if not 2 <= self.sets <= 9:
            raise InputError(f"An input takes 2 to 9 sets, not {self.sets}.")
        if not 0 <= self.epochs <= 1000:
            raise InputError(f"Training takes 0 to 1000 epochs, not {self.epochs}.")
        if not 1e-6 <= self.ridge <= 1e6:
            raise InputError(f"The ridge must be from 1e-6 to 1e6, not {self.ridge}.")

    def fits(self, inputs: int) -> bool:
        return bool(self.sets**inputs * (inputs + 1) <= MAX_COEFFICIENTS)

    def require_fit(self, inputs: int) -> None:
        if not self.fits(inputs):
            rules = self.sets**inputs
            raise InputError(
                f"{self.sets} sets on {inputs} inputs make {rules:,} rules with "
                f"{rules * (inputs + 1):,} coefficients, and only {MAX_COEFFICIENTS:,} fit in "
                "memory. Use fewer sets or fewer inputs."
            )


def linear_model(x: Floats, y: Floats) -> Floats:
    """The least-squares plane, as coefficients of `terms`."""
    return np.asarray(np.linalg.lstsq(terms(x).T, y)[0], np.float64)


def train(x: Floats, y: Floats, design: Design) -> Sugeno:
    """`x` is by (input, row) within 0-1, and `y` of unit spread. The result is repeatable.

    Every rule starts as the linear model, so a corner with no data falls back to that.
    """
    design.require_fit(len(x))
    plane = np.tile(linear_model(x, y), (design.sets ** len(x), 1))
    system = Sugeno(design.shape, even_sets(design.shape, len(x), design.sets), plane.copy())
    if design.method == "hybrid":
        _hybrid(system, x, y, design, plane.ravel())
    else:
        _backpropagate(system, x, y, design.epochs)
    return system


def _hybrid(system: Sugeno, x: Floats, y: Floats, design: Design, plane: Floats) -> None:
    premises = _Adam(system.premises, rate=0.01)
    for epoch in range(design.epochs + 1):
        if epoch:
            premises.descend(system.gradient(x, y)[0])
        system.consequents.flat[:] = _ridge(*system.normal_equations(x, y), design.ridge, plane)


def _ridge(gram: Floats, right_side: Floats, ridge: float, toward: Floats) -> Floats:
    gram.flat[:: len(gram) + 1] += ridge
    factor = linalg.cho_factor(gram.T, overwrite_a=True, check_finite=False)
    return np.asarray(linalg.cho_solve(factor, right_side + ridge * toward, check_finite=False))


def _backpropagate(system: Sugeno, x: Floats, y: Floats, epochs: int) -> None:
    optimizers = _Adam(system.premises, rate=0.002), _Adam(system.consequents, rate=0.03)
    random = np.random.default_rng(0)
    for epoch in range(epochs):
        for rows in np.array_split(random.permutation(len(y)), max(len(y) // _BATCH_ROWS, 1)):
            for each, gradient in zip(
                optimizers, system.gradient(x[:, rows], y[rows]), strict=True
            ):
                each.descend(gradient, pace=1 - epoch / epochs)


class _Adam:
    """Gradient descent with a step scaled for each parameter (Kingma and Ba 2015), in place."""

    def __init__(self, values: Floats, rate: float) -> None:
        self._values, self._rate = values, rate
        self._mean, self._square = np.zeros_like(values), np.zeros_like(values)
        self._steps = 0

    def descend(self, gradient: Floats, pace: float = 1.0) -> None:
        self._steps += 1
        self._mean += 0.1 * (gradient - self._mean)
        self._square += 0.001 * (gradient**2 - self._square)
        spread = np.sqrt(self._square / (1 - 0.999**self._steps)) + 1e-8
        self._values -= pace * self._rate * self._mean / (1 - 0.9**self._steps) / spread
