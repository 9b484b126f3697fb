"""A record's step, from the spans between its rows."""

import numpy as np

from sunsurge.core.arrays import Integers
from sunsurge.core.times import HOUR, MINUTE, SECOND


def usual_step(spans: Integers, counts: Integers) -> int:
    """Milliseconds, from distinct rising spans and how often each occurs; 0 if there are none.

    It is their median, so that gaps and stray rows do not move it. A clock's jitter is rounded
    away where a round step lies within 2 %.
    """
    if not spans.size:
        return 0
    middle = np.searchsorted(np.cumsum(counts), counts.sum() / 2)
    step = int(spans[middle])
    if 2 * counts[middle] > counts.sum():
        return step
    rounded = (round(step / unit) * unit for unit in (HOUR, MINUTE, SECOND, 100))
    return next((each for each in rounded if abs(each - step) <= 0.02 * step), step)
