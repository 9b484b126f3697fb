"""The mathematics of ANFIS (Jang 1993): fuzzy sets, a first-order Sugeno system, and training.

There is one rule for each combination of sets. Arrays have the rows of data on their last axis, so
`x` is by (input, row). Every input is scaled to 0-1.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy import linalg

from sunsurge.core.arrays import Floats, Integers
from sunsurge.core.errors import InputError

ShapeName: TypeAlias = Literal["triangular", "trapezoidal", "gaussian", "gaussian2", "bell"]

_NARROWEST = 1e-3

_BLOCK_ROWS = 1024
_FINITE_STEP = 1e-7

Method: TypeAlias = Literal["hybrid", "backpropagation"]

MAX_COEFFICIENTS = 8000
"""Least squares holds two square arrays of this side, 1 GB together."""

_BATCH_ROWS = 128


# The docstrings of these fields are the help of `sunsurge resource anfis`.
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
        """Tell whether the least squares for this many inputs fits in memory."""
        return bool(self.sets**inputs * (inputs + 1) <= MAX_COEFFICIENTS)

    def require_fit(self, inputs: int) -> None:
        """Raise `InputError` unless the design `fits`."""
        if not self.fits(inputs):
            rules = self.sets**inputs
            raise InputError(
                f"{self.sets} sets on {inputs} inputs make {rules:,} rules with "
                f"{rules * (inputs + 1):,} coefficients, and only {MAX_COEFFICIENTS:,} fit in "
                "memory. Use fewer sets or fewer inputs."
            )


class Sugeno(NamedTuple):
    """A first-order Sugeno system. Training changes its two arrays in place."""

    shape: ShapeName
    premises: Floats
    """These define the fuzzy sets, by (parameter, input, set)."""
    consequents: Floats
    """These are the rules' planes, by (rule, coefficient): the slopes, then a constant."""

    def output(self, x: Floats) -> Floats:
        """Evaluate the system's five layers.

        Rule r fires as strongly as the product of its sets' grades mu, and proposes a plane::

            w_r = prod_i mu_ri(x_i)
            f_r = sum_i p_ri (x_i - 0.5) + c_r
            y   = sum_r w_r f_r / sum_r w_r

        Parameters
        ----------
        x : array
            The inputs by (input, row), within 0-1. [unitless]

        Returns
        -------
        array
            y for each row, on the scale of the training targets. A row with a NaN gives NaN.

        References
        ----------
        Jang (1993).
        """
        y = np.empty(x.shape[1])
        for rows in _blocks(x):
            firing = _products(self._shares(x[:, rows]))
            y[rows] = (self.consequents.T @ firing * terms(x[:, rows])).sum(axis=0)
        return y

    def gradient(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Differentiate half the mean squared error by the premises and by the consequents."""
        by_premise, by_consequent = np.zeros_like(self.premises), np.zeros_like(self.consequents)
        _, inputs, sets = self.premises.shape
        member = np.indices((sets,) * inputs).reshape(inputs, 1, -1) == np.arange(sets)[:, None]
        rules_of_set = member.reshape(inputs * sets, -1).astype(float)
        for rows in _blocks(x):
            grade, term = grades(self.shape, self.premises, x[:, rows]), terms(x[:, rows])
            share = grade / grade.sum(axis=1, keepdims=True)
            firing = _products(share)
            parts = firing * (self.consequents @ term)
            output = parts.sum(axis=0)
            error = (output - y[rows]) / len(y)
            by_consequent += firing @ (error * term).T
            by_grade = (
                error * ((rules_of_set @ parts).reshape(grade.shape) - share * output) / grade
            )
            # Each set depends only on its own parameters, so one finite difference serves them all.
            for index, step in enumerate(_FINITE_STEP * np.eye(len(self.premises))):
                stepped = grades(self.shape, self.premises + step[:, None, None], x[:, rows])
                by_premise[index] += (by_grade * (stepped - grade)).sum(axis=2) / _FINITE_STEP
        return by_premise, by_consequent

    def normal_equations(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Return A'A and A'y, where A holds each rule's firing strength times each term.

        A row of A is a Kronecker product of short vectors, so most entries of A'A repeat. Only
        the distinct ones are summed, which for 243 rules is under a sixth of the work.
        """
        _, inputs, sets = self.premises.shape
        sizes = (sets,) * inputs + (inputs + 1,)
        pairs = [np.triu_indices(size) for size in sizes]
        counts = [len(first) for first, _ in pairs]
        cut = min(range(1, inputs + 1), key=lambda k: math.prod(counts[:k]) + math.prod(counts[k:]))
        distinct = np.zeros((math.prod(counts[:cut]), math.prod(counts[cut:])))
        right_side = np.zeros_like(self.consequents)
        for rows in _blocks(x):
            share, term = self._shares(x[:, rows]), terms(x[:, rows])
            squares = [f[i] * f[j] for f, (i, j) in zip([*share, term], pairs, strict=True)]
            distinct += _products(squares[:cut]) @ _products(squares[cut:]).T
            right_side += _products(share) @ (y[rows] * term).T
        return distinct.ravel()[_gram_indices(sizes)], right_side.ravel()

    def _shares(self, x: Floats) -> Floats:
        """Scale each input's grades to sum to 1. Their products are the normalized firings."""
        grade = grades(self.shape, self.premises, x)
        share: Floats = grade / grade.sum(axis=1, keepdims=True)
        return share


def train(x: Floats, y: Floats, design: Design) -> Sugeno:
    """Train a Sugeno system. The same data always give the same result.

    Every rule starts as the linear model c0. The hybrid method alternates a step of gradient
    descent on the sets with ridge regression for the rules' coefficients c::

        (A'A + ridge I) c = A'y + ridge c0

    so a rule that no data reach stays the linear model. Backpropagation descends on both, in
    batches of about 128 rows.

    Parameters
    ----------
    x : array
        The inputs by (input, row), within 0-1. They must hold no NaN. [unitless]
    y : array
        Each row's target, scaled to a standard deviation of 1, with no NaN. [unitless]
    design : Design
        The sets and the method. One that is too large for memory raises `InputError`.

    Returns
    -------
    Sugeno

    References
    ----------
    Jang (1993); Kingma and Ba (2015) for the steps of descent.
    """
    design.require_fit(len(x))
    plane = np.tile(linear_model(x, y), (design.sets ** len(x), 1))
    system = Sugeno(design.shape, even_sets(design.shape, len(x), design.sets), plane.copy())
    if design.method == "hybrid":
        _hybrid(system, x, y, design, plane.ravel())
    else:
        _backpropagate(system, x, y, design.epochs)
    return system


def linear_model(x: Floats, y: Floats) -> Floats:
    """Fit a plane by least squares, and return its coefficients of `terms`."""
    return np.asarray(np.linalg.lstsq(terms(x).T, y)[0], np.float64)


def terms(x: Floats) -> Floats:
    """Return what a plane's coefficients multiply: each input less 0.5, and then 1."""
    return np.vstack([x - 0.5, np.ones(x.shape[1])])


def grades(shape: ShapeName, premises: Floats, x: Floats) -> Floats:
    """Compute the membership of `x` in every set, by (input, set, row).

    A grade is never quite 0, so that a value between sets still fires a rule.
    """
    return SHAPES[shape].grade(x[:, None, :], *premises[..., None]) + 1e-12


def even_sets(shape: ShapeName, inputs: int, sets: int) -> Floats:
    """Return parameters by (parameter, input, set) that share 0-1 evenly among the sets."""
    start = [SHAPES[shape].start(centre, 1 / (sets - 1)) for centre in np.linspace(0, 1, sets)]
    return np.repeat(np.array(start).T[:, None, :], inputs, axis=1)


def triangular(x: Floats, centre: Floats, left: Floats, right: Floats) -> Floats:
    """Grade 1 at `centre`, falling to 0 over the widths `left` and `right`."""
    return trapezoidal(x, centre, centre, left, right)


def trapezoidal(x: Floats, low: Floats, high: Floats, left: Floats, right: Floats) -> Floats:
    """Grade 1 from `low` to `high`, falling to 0 over the widths `left` and `right`."""
    return np.clip(1 - _outside(x, low, high, left, right), 0, 1)


def gaussian(x: Floats, centre: Floats, sigma: Floats) -> Floats:
    """Grade exp(-((x - centre) / sigma)^2 / 2)."""
    return np.exp(-0.5 * ((x - centre) / _positive(sigma)) ** 2)


def gaussian2(x: Floats, low: Floats, high: Floats, left: Floats, right: Floats) -> Floats:
    """Grade 1 from `low` to `high`, with Gaussian sides whose sigmas are `left` and `right`."""
    return np.exp(-0.5 * _outside(x, low, high, left, right) ** 2)


def bell(x: Floats, centre: Floats, width: Floats, steepness: Floats) -> Floats:
    """Grade 1 / (1 + |(x - centre) / width|^(2 steepness)), the generalized bell."""
    grade: Floats = 1 / (1 + np.abs((x - centre) / _positive(width)) ** (2 * _positive(steepness)))
    return grade


class Shape(NamedTuple):
    """A kind of fuzzy set."""

    grade: Callable[..., Floats]
    start: Callable[[float, float], tuple[float, ...]]
    """This gives a set's first parameters, from its centre and the spacing of the sets."""


SHAPES: dict[ShapeName, Shape] = {
    "triangular": Shape(triangular, lambda c, d: (c, d, d)),
    "trapezoidal": Shape(trapezoidal, lambda c, d: (c - d / 5, c + d / 5, 0.6 * d, 0.6 * d)),
    "gaussian": Shape(gaussian, lambda c, d: (c, 0.6 * d)),
    "gaussian2": Shape(gaussian2, lambda c, d: (c - d / 10, c + d / 10, d / 2, d / 2)),
    "bell": Shape(bell, lambda c, d: (c, d / 2, 2.0)),
}


def _outside(x: Floats, low: Floats, high: Floats, left: Floats, right: Floats) -> Floats:
    """Measure how far x is beyond the top of a set, in widths of that side."""
    return np.maximum(np.maximum((low - x) / _positive(left), (x - high) / _positive(right)), 0)


def _positive(width: Floats) -> Floats:
    """Keep a width above zero, since gradient descent knows no bounds."""
    return np.maximum(width, _NARROWEST)


def _products(factors: Floats | Sequence[Floats]) -> Floats:
    """Form every product of one line from each factor. The first factor varies slowest."""
    result: Floats = factors[0]
    for factor in factors[1:]:
        result = (result[:, None, :] * factor).reshape(-1, result.shape[1])
    return result


@functools.lru_cache(maxsize=1)
def _gram_indices(sizes: tuple[int, ...]) -> Integers:
    """Give each entry of A'A its index among the distinct ones."""
    places = np.zeros((1, 1), np.int64)
    for size in sizes:
        pair = np.zeros((size, size), np.int64)
        first, second = np.triu_indices(size)
        pair[first, second] = pair[second, first] = np.arange(len(first))
        places = places[:, None, :, None] * len(first) + pair[:, None, :]
        places = places.reshape(len(places) * size, -1)
    return places


def _blocks(x: Floats) -> Iterator[slice]:
    """Cut the rows into blocks, so that an array by (rule, row) stays small."""
    return (slice(first, first + _BLOCK_ROWS) for first in range(0, x.shape[1], _BLOCK_ROWS))


def _hybrid(system: Sugeno, x: Floats, y: Floats, design: Design, plane: Floats) -> None:
    premises = _Adam(system.premises, rate=0.01)
    for epoch in range(design.epochs + 1):
        if epoch:
            premises.descend(system.gradient(x, y)[0])
        system.consequents.flat[:] = _ridge(*system.normal_equations(x, y), design.ridge, plane)


def _ridge(gram: Floats, right_side: Floats, ridge: float, toward: Floats) -> Floats:
    """Solve the ridge regression. `gram` is overwritten, since it can take 500 MB."""
    gram.flat[:: len(gram) + 1] += ridge
    factor = linalg.cho_factor(gram.T, overwrite_a=True, check_finite=False)
    return np.asarray(linalg.cho_solve(factor, right_side + ridge * toward, check_finite=False))


def _backpropagate(system: Sugeno, x: Floats, y: Floats, epochs: int) -> None:
    optimizers = _Adam(system.premises, rate=0.002), _Adam(system.consequents, rate=0.03)
    random = np.random.default_rng(0)
    for epoch in range(epochs):
        for rows in np.array_split(random.permutation(len(y)), max(len(y) // _BATCH_ROWS, 1)):
            for optimizer, gradient in zip(
                optimizers, system.gradient(x[:, rows], y[rows]), strict=True
            ):
                optimizer.descend(gradient, rate_factor=1 - epoch / epochs)


class _Adam:
    """Gradient descent with a step scaled for each parameter (Kingma and Ba 2015), in place."""

    def __init__(self, values: Floats, rate: float) -> None:
        self._values, self._rate = values, rate
        self._mean, self._square = np.zeros_like(values), np.zeros_like(values)
        self._steps = 0

    def descend(self, gradient: Floats, rate_factor: float = 1.0) -> None:
        self._steps += 1
        self._mean += 0.1 * (gradient - self._mean)
        self._square += 0.001 * (gradient**2 - self._square)
        spread = np.sqrt(self._square / (1 - 0.999**self._steps)) + 1e-8
        self._values -= rate_factor * self._rate * self._mean / (1 - 0.9**self._steps) / spread
