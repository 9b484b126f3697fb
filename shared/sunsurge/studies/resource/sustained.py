"""The highest irradiance that lasts, and what a slower logger would have seen of it."""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d

from sunsurge.config.site import Sensor
from sunsurge.core.arrays import Floats, Mask, Times


class Sustained(NamedTuple):
    level: float
    """The highest irradiance that no sample of some window fell below."""
    start: int
    """The stamp of that window's first sample."""
    mean: float
    """The highest mean of any window."""


def sustained(time: Times, gti: Floats, sensor: Sensor, window_ms: int) -> Sustained | None:
    """Over windows of whole samples that last at least `window_ms`, with no gap or NaN in them.

    None if there is no such window, or if the step is longer than the window.
    """
    known = ~np.isnan(gti)
    count = math.ceil(window_ms / sensor.step_ms)
    if window_ms < sensor.step_ms or known.sum() < count:
        return None
    run = np.cumsum(np.diff(time, prepend=time[0]) > sensor.longest_step) + np.cumsum(~known)
    time, gti, run = time[known], gti[known], run[known]
    (starts,) = np.nonzero(run[count - 1 :] == run[: len(run) - count + 1])
    if not len(starts):
        return None
    lowest = minimum_filter1d(gti, count)[starts + count // 2]
    running = np.concatenate([[0], np.cumsum(gti)])
    mean = (running[starts + count] - running[starts]).max() / count
    return Sustained(float(lowest.max()), int(time[starts[lowest.argmax()]]), float(mean))


def resample(
    middle: Times, columns: list[Floats], step_ms: int, how: Literal["mean", "snapshot"]
) -> tuple[Times, list[Floats]]:
    """The start of each interval of a slower logger, and its mean or first value of each column."""
    block = middle // step_ms
    (first,) = np.nonzero(np.diff(block, prepend=block[0] - 1))
    if how == "snapshot":
        return block[first] * step_ms, [column[first] for column in columns]
    counts = np.diff(first, append=len(block))
    return block[first] * step_ms, [np.add.reduceat(column, first) / counts for column in columns]


def count_runs(time: Times, above: Mask, step_ms: int) -> int:
    """Unbroken runs of samples that are `above`. A gap ends a run."""
    goes_on = above[1:] & above[:-1] & (np.diff(time) <= step_ms * 3 // 2)
    return int(above.sum() - goes_on.sum())
