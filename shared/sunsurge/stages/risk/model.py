"""The logistic model, its file and its fit."""

import functools
from pathlib import Path

import msgspec
import numpy as np
from scipy.special import expit

from sunsurge.core.arrays import Floats, Mask
from sunsurge.core.errors import InputError
from sunsurge.stages.risk.terms import Terms, Ticks

VERSION = 1
SHIPPED_STEPS = (60, 300, 600)
"""Seconds. Sparser samples catch fewer events, so each step has a model of its own."""
MIN_FORECASTS = 100
"""A fit needs this many forecasts with an event ahead, and as many without: ten for each weight."""

_MAX_BYTES = 100_000
_RIDGE = 0.3


class Model(msgspec.Struct, frozen=True, kw_only=True):
    """probability = 1 / (1 + exp(-(intercept + the sum of each term times its weight)))"""

    version: int
    fitted_on: str = ""
    intercept: float
    weights: dict[str, float]

    def probability(self, terms: Floats) -> Floats:
        """Give each probability to four decimals.

        The sum is taken term by term, so that one tick alone gets the same bits as among many.
        """
        logit = np.full(terms.shape[1], self.intercept)
        for name, values in zip(Terms._fields, terms, strict=True):
            logit += self.weights[name] * values
        return np.asarray(expit(logit).round(4))

    def at(self, ticks: Ticks) -> Floats:
        """Give each tick's probability.

        It is 0 where the sun is too low for an event, and NaN where a minute had no good sample.
        """
        probability = np.where(ticks.sun_is_high, np.nan, 0.0)
        if ticks.terms.size:
            probability[ticks.forecast] = self.probability(ticks.terms)
        return probability

    def write(self, path: Path) -> None:
        path.write_bytes(msgspec.json.format(msgspec.json.encode(self)) + b"\n")


class _Header(msgspec.Struct):
    version: int


@functools.lru_cache(maxsize=8)
def _parse(data: bytes) -> Model:
    from charset_normalizer import from_bytes

    text = data.decode() if data.isascii() and b"\0" not in data else str(from_bytes(data).best())
    if (version := msgspec.json.decode(text, type=_Header).version) != VERSION:
        raise ValueError(f"it has version {version}, and this release reads {VERSION}")
    model = msgspec.json.decode(text, type=Model)
    if odd := sorted(set(model.weights) ^ set(Terms._fields)):
        raise ValueError(f"the weight {odd[0]!r} is missing or unknown")
    if max(map(abs, (model.intercept, *model.weights.values()))) > 1e6:
        raise ValueError("a weight is over a million")
    return model


def load_model(path: Path | None, step: float) -> Model:
    """Read the model in a file, or else the shipped one whose step in seconds is nearest.

    Raises `InputError` if the file cannot be used.
    """
    nearest = min(SHIPPED_STEPS, key=lambda shipped: abs(shipped - step))
    path = path or Path(__file__).parent / "models" / f"{nearest}s.json"
    try:
        with path.open("rb") as file:
            return _parse(file.read(_MAX_BYTES))
    except (OSError, ValueError, msgspec.MsgspecError, RecursionError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot use {path} as a risk model: {reason}. `sunsurge risk fit` writes one."
        ) from None


def fit(terms: Floats, event_ahead: Mask, fitted_on: str) -> Model:
    """Fit the model by maximum likelihood with a slight ridge, using Newton's method.

    Raises `InputError` with fewer than `MIN_FORECASTS` of either outcome.
    """
    ahead = int(event_ahead.sum())
    if min(ahead, len(event_ahead) - ahead) < MIN_FORECASTS:
        raise InputError(
            f"A fit needs {MIN_FORECASTS} forecasts with an OI event ahead and as many "
            f"without; this record has {ahead} and {len(event_ahead) - ahead}. Give a longer one."
        )
    design = np.vstack([np.ones(len(event_ahead)), terms])
    weights = np.zeros(len(design))
    for _ in range(50):
        probability = expit(weights @ design)
        curvature = (design * probability * (1 - probability)) @ design.T
        slope = design @ (event_ahead - probability) - _RIDGE * weights
        step = np.linalg.solve(curvature + _RIDGE * np.eye(len(design)), slope)
        weights += step
        if np.abs(step).max() < 1e-8:
            break
    intercept, *rest = weights.round(4).tolist()
    named = dict(zip(Terms._fields, rest, strict=True))
    return Model(version=VERSION, fitted_on=fitted_on, intercept=intercept, weights=named)
