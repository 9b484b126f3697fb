"""The five layers of a first-order Sugeno system with one rule for each combination of sets.

Arrays have the rows of data on their last axis. `x` is by (input, row) and scaled to 0-1.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sunsurge.core.arrays import Floats, Integers
from sunsurge.studies.resource.anfis.membership import ShapeName, grades

_BLOCK_ROWS = 1024
_NUDGE = 1e-7


class Sugeno(NamedTuple):
    shape: ShapeName
    premises: Floats
    """The sets, by (parameter, input, set)."""
    consequents: Floats
    """Each rule's plane, by (rule, coefficient): a slope for each input, then a constant."""

    def output(self, x: Floats) -> Floats:
        y = np.empty(x.shape[1])
        for rows in _blocks(x):
            firing = _products(self._shares(x[:, rows]))
            y[rows] = (self.consequents.T @ firing * terms(x[:, rows])).sum(axis=0)
        return y

    def gradient(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Of half the mean squared error, by the premises and by the consequents."""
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
            # Each set depends only on its own parameters, so one nudge serves them all.
            for index, nudge in enumerate(_NUDGE * np.eye(len(self.premises))):
                nudged = grades(self.shape, self.premises + nudge[:, None, None], x[:, rows])
                by_premise[index] += (by_grade * (nudged - grade)).sum(axis=2) / _NUDGE
        return by_premise, by_consequent

    def normal_equations(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """A'A and A'y, where A holds each rule's firing times each term.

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
        return distinct.ravel()[_places(sizes)], right_side.ravel()

    def _shares(self, x: Floats) -> Floats:
        """Grades that sum to 1 for each input. Their products are the normalized firings."""
        grade = grades(self.shape, self.premises, x)
        share: Floats = grade / grade.sum(axis=1, keepdims=True)
        return share


def terms(x: Floats) -> Floats:
    """What a plane's coefficients multiply: each input about the middle of its range, and 1."""
    return np.vstack([x - 0.5, np.ones(x.shape[1])])


def _products(factors: Floats | Sequence[Floats]) -> Floats:
    """Every product of one line from each factor; the first factor varies slowest."""
    result: Floats = factors[0]
    for factor in factors[1:]:
        result = (result[:, None, :] * factor).reshape(-1, result.shape[1])
    return result


@functools.lru_cache(maxsize=1)
def _places(sizes: tuple[int, ...]) -> Integers:
    """For each entry of A'A, where it is among the distinct ones."""
    places = np.zeros((1, 1), np.int64)
    for size in sizes:
        pair = np.zeros((size, size), np.int64)
        first, second = np.triu_indices(size)
        pair[first, second] = pair[second, first] = np.arange(len(first))
        places = places[:, None, :, None] * len(first) + pair[:, None, :]
        places = places.reshape(len(places) * size, -1)
    return places


def _blocks(x: Floats) -> Iterator[slice]:
    return (slice(first, first + _BLOCK_ROWS) for first in range(0, x.shape[1], _BLOCK_ROWS))
