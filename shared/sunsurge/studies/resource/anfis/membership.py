"""The shapes of fuzzy sets, on an input that has been scaled to 0-1."""

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from sunsurge.core.arrays import Floats

ShapeName: TypeAlias = Literal["triangular", "trapezoidal", "gaussian", "gaussian2", "bell"]

_NARROWEST = 1e-3


def triangular(x: Floats, centre: Floats, left: Floats, right: Floats) -> Floats:
    return trapezoidal(x, centre, centre, left, right)


def trapezoidal(x: Floats, low: Floats, high: Floats, left: Floats, right: Floats) -> Floats:
    """1 from `low` to `high`, falling to 0 over the widths `left` and `right`."""
    return np.clip(1 - _outside(x, low, high, left, right), 0, 1)


def gaussian(x: Floats, centre: Floats, sigma: Floats) -> Floats:
    return np.exp(-0.5 * ((x - centre) / _positive(sigma)) ** 2)


def gaussian2(x: Floats, low: Floats, high: Floats, left: Floats, right: Floats) -> Floats:
    """1 from `low` to `high`, with Gaussian sides whose sigmas are `left` and `right`."""
    return np.exp(-0.5 * _outside(x, low, high, left, right) ** 2)


def bell(x: Floats, centre: Floats, width: Floats, steepness: Floats) -> Floats:
    grade: Floats = 1 / (1 + np.abs((x - centre) / _positive(width)) ** (2 * _positive(steepness)))
    return grade


def _outside(x: Floats, low: Floats, high: Floats, left: Floats, right: Floats) -> Floats:
    """How far x is beyond the top of a set, in widths of that side."""
    return np.maximum(np.maximum((low - x) / _positive(left), (x - high) / _positive(right)), 0)


def _positive(width: Floats) -> Floats:
    return np.maximum(width, _NARROWEST)


class Shape(NamedTuple):
    grade: Callable[..., Floats]
    start: Callable[[float, float], tuple[float, ...]]
    """A set's first parameters, from its centre and the spacing of the sets."""


SHAPES: dict[ShapeName, Shape] = {
    "triangular": Shape(triangular, lambda c, d: (c, d, d)),
    "trapezoidal": Shape(trapezoidal, lambda c, d: (c - d / 5, c + d / 5, 0.6 * d, 0.6 * d)),
    "gaussian": Shape(gaussian, lambda c, d: (c, 0.6 * d)),
    "gaussian2": Shape(gaussian2, lambda c, d: (c - d / 10, c + d / 10, d / 2, d / 2)),
    "bell": Shape(bell, lambda c, d: (c, d / 2, 2.0)),
}


def even_sets(shape: ShapeName, inputs: int, sets: int) -> Floats:
    """Parameters by (parameter, input, set) that share 0-1 evenly among the sets."""
    start = [SHAPES[shape].start(centre, 1 / (sets - 1)) for centre in np.linspace(0, 1, sets)]
    return np.repeat(np.array(start).T[:, None, :], inputs, axis=1)


def grades(shape: ShapeName, premises: Floats, x: Floats) -> Floats:
    """Membership by (input, set, row), of `x` by (input, row).

    A grade is never quite 0, so that a value between sets still fires a rule.
    """
    return SHAPES[shape].grade(x[:, None, :], *premises[..., None]) + 1e-12
