"""A day's good samples, summed by the minute: all that its fit and its summary need."""

from typing import NamedTuple

import msgspec
import numpy as np

from sunsurge.config.analysis import Detection
from sunsurge.config.site import Sensor
from sunsurge.core.arrays import Floats, Integers, Mask, Singles
from sunsurge.core.times import MINUTE, MINUTES_PER_DAY
from sunsurge.messages.detection import Fit

_FIXED_POINT = 2.0**16
"""In 1 W/m2. Whole grains add up the same however the samples are grouped."""


class MinuteSums(msgspec.Struct):
    sums: Singles = msgspec.field(default_factory=lambda: np.empty(0, np.float32))
    """For each minute: the count, and GTI and POA in grains. They are rounded once, as totals."""
    newest: int = 0
    exact: tuple[int, int, int] = (0, 0, 0)
    """The sums of the newest minute, which may still grow."""

    def __post_init__(self) -> None:
        given, self.sums = self.sums.reshape(-1, 3), np.zeros((MINUTES_PER_DAY, 3), np.float32)
        self.sums[: len(given)] = given

    def so_far(self) -> dict[str, object]:
        """The fields without the minutes to come, for saving."""
        return msgspec.structs.asdict(self) | {"sums": self.sums[: self.newest + 1]}

    def add(self, minute: Integers, gti: Floats, poa: Floats, good: Mask) -> float | None:
        """Take in the good ones of samples in rising time, and give their peak."""
        if np.count_nonzero(good) < len(good):
            minute, gti, poa = minute[good], gti[good], poa[good]
        if not len(minute):
            return None
        n, g, p = self.exact if minute.item(0) == self.newest else (0, 0, 0)
        self.newest = minute.item(-1)
        if len(minute) == 1:
            self.exact = (
                n + 1,
                g + int(gti.item() * _FIXED_POINT),
                p + int(poa.item() * _FIXED_POINT),
            )
            self.sums[self.newest] = self.exact
            return float(gti.item())

        edges = np.flatnonzero(np.concatenate(([True], minute[1:] != minute[:-1], [True])))
        starts = edges[:-1]
        scaled = (
            np.add.reduceat((each * _FIXED_POINT).astype(np.int64), starts) for each in (gti, poa)
        )
        totals = np.array([edges[1:] - starts, *scaled]).T
        totals[0] += (n, g, p)
        self.sums[minute[starts]], self.exact = totals, tuple(totals[-1].tolist())
        return float(gti.max())

    def mean_gti(self) -> Floats:
        """NaN where a minute has no good sample."""
        count, gti, _ = self.sums.T.astype(np.float64)
        mean: Floats = gti / np.where(count > 0, count * _FIXED_POINT, np.nan)
        return mean

    def brighter_than(self, level: float) -> tuple[Integers, Floats, Floats, Floats]:
        """The minutes whose POA is above `level`, with their count, mean GTI and mean POA."""
        minute = np.flatnonzero(self.sums[:, 2] > level * _FIXED_POINT * self.sums[:, 0])
        count, gti, poa = self.sums.take(minute, axis=0).T.astype(np.float64, order="C")
        return minute, count, gti / (count * _FIXED_POINT), poa / (count * _FIXED_POINT)


STEADY_MINUTES = 15
STEADY_CHANGE = 0.004
"""The most that GTI - POA may change in a minute, as a share of POA."""
CLEAR_BAND = (0.85, 1.25)
MIN_POA = 150.0
MIN_CLEAR_MINUTES = 5
PRIOR_DAYS = 45
"""With no fit for longer than this, the next day starts from POA again."""

PIVOT_POA = 700.0
LEVEL_BOUNDS = (0.81, 1.19)
"""GTI* / POA stays within these wherever POA is above the pivot."""
OFFSET_BOUNDS = (-30.0, 60.0)

# How many clear minutes of today it takes to outweigh each part of the prior.
_LEVEL_WEIGHT = {"recent": 40.0, "poa": 20.0}
_OFFSET_WEIGHT = 2.0
_MEMORY = 0.5
"""The share of the prior that outlives a clear day."""


class Lines(NamedTuple):
    """GTI* = gain POA + offset: first the prior, then the line after each minute in `after`."""

    after: Integers
    gain: Floats
    offset: Floats
    clear_samples: int

    def at(self, minute: Integers) -> tuple[Floats, Floats]:
        """The line in force in each of the rising minutes, which rests on earlier minutes only."""
        row = self.after.searchsorted(np.arange(minute[0], minute[-1] + 1))
        since = minute - minute[0]
        return self.gain[row].take(since), self.offset[row].take(since)


def running_lines(minutes: MinuteSums, prior: Fit, sensor: Sensor, settings: Detection) -> Lines:
    step = max(1.0, sensor.step_ms / MINUTE)
    minute, count, gti, poa = minutes.brighter_than(MIN_POA)
    clear = _clear(minute, gti, poa, step)
    gain, offset = prior.line
    too_few = int(np.ceil(MIN_CLEAR_MINUTES / step)) - 1
    clear_samples = int(count[clear].sum())
    if sensor.statistic == "max" or np.count_nonzero(clear) <= too_few:
        return Lines(minute[:0], np.array([gain]), np.array([offset]), clear_samples)

    if settings.fit == "thesis":
        gains, offsets = _plain_lines(gti[clear], poa[clear])
    else:
        gains, offsets = _bounded_lines(gti[clear], poa[clear], prior, step)
    return Lines(
        minute[clear][too_few:],
        np.append(gain, gains[too_few:]),
        np.append(offset, offsets[too_few:]),
        clear_samples,
    )


def day_fit(minutes: MinuteSums, prior: Fit, sensor: Sensor, settings: Detection) -> Fit:
    lines = running_lines(minutes, prior, sensor, settings)
    if not lines.after.size:
        return Fit(prior.m, prior.b, prior.source, lines.clear_samples)
    return Fit.from_line(float(lines.gain[-1]), float(lines.offset[-1]), "day", lines.clear_samples)


def next_prior(prior: Fit, fit: Fit, sensor: Sensor, settings: Detection) -> Fit:
    """What the next day starts from: the recent fits, each weighted by how clear its day was."""
    if fit.source != "day" or settings.fit == "thesis":
        return prior
    clear_minutes = fit.clear_samples * sensor.step_ms / MINUTE
    share = (1 - _MEMORY) * clear_minutes / (clear_minutes + _LEVEL_WEIGHT["recent"])
    if prior.source == "poa":
        share = 1.0
    gain, offset = (
        old + share * (new - old) for old, new in zip(prior.line, fit.line, strict=True)
    )
    return Fit.from_line(gain, offset, "recent", 0)


def _clear(minute: Integers, gti: Floats, poa: Floats, step: float) -> Mask:
    """`step` is the number of minutes between points."""
    excess = gti - poa
    steady = np.zeros(len(minute), bool)
    steady[1:] = np.abs(excess[1:] - excess[:-1]) < STEADY_CHANGE * step**0.5 * poa[1:]
    steady[1:] &= minute[1:] - minute[:-1] <= np.ceil(step)
    steady &= (gti > CLEAR_BAND[0] * poa) & (gti < CLEAR_BAND[1] * poa + OFFSET_BOUNDS[1])
    index = np.arange(len(minute))
    run_length = index - np.maximum.accumulate(np.where(steady, 0, index))
    clear: Mask = run_length >= max(2, round(STEADY_MINUTES / step))
    return clear


def _bounded_lines(gti: Floats, poa: Floats, prior: Fit, step: float) -> tuple[Floats, Floats]:
    """Ridge regression of the relative residual from the prior, after each point in turn.

    The residual is level + tilt (pivot / POA - 1): `level` moves the line at the pivot, and
    `tilt` turns it about there.
    """
    gain, offset = prior.line
    residual = (gti - gain * poa - offset) / poa
    x = PIVOT_POA / poa - 1
    pull = _LEVEL_WEIGHT[prior.source] / step
    n = np.arange(1, len(x) + 1) + pull
    sx, sxx = x.cumsum(), (x * x).cumsum() + _OFFSET_WEIGHT * pull
    sy, sxy = residual.cumsum(), (x * residual).cumsum()
    determinant = n * sxx - sx * sx
    level = (sy * sxx - sx * sxy) / determinant
    tilt = (n * sxy - sx * sy) / determinant

    offsets = np.clip(offset + PIVOT_POA * tilt, *OFFSET_BOUNDS)
    at_pivot = np.clip(gain + offset / PIVOT_POA + level, *LEVEL_BOUNDS)
    return np.clip(at_pivot - offsets / PIVOT_POA, *LEVEL_BOUNDS), offsets


def _plain_lines(gti: Floats, poa: Floats) -> tuple[Floats, Floats]:
    """Least squares of POA = m GTI + b after each point in turn. POA itself until m > 0."""
    n = np.arange(1, len(gti) + 1)
    x, y = gti - gti[0], poa - poa[0]
    sx, sy = x.cumsum(), y.cumsum()
    variance, covariance = n * (x * x).cumsum() - sx * sx, n * (x * y).cumsum() - sx * sy
    fitted = (variance > 0) & (covariance > 0)
    m = np.divide(covariance, variance, out=np.ones(len(n)), where=fitted)
    b = np.where(fitted, poa[0] + sy / n - m * (gti[0] + sx / n), 0.0)
    return 1 / m, -b / m
