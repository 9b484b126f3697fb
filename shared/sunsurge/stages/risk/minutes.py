"""Samples of any step, gathered into one row a minute.

A row closes at a *tick*, the first sample of each clock minute, and includes it. So a forecast
made at a tick uses all that is stamped up to then and nothing later.
"""

from typing import NamedTuple

import msgspec
import numpy as np

from sunsurge.config.detection import Detection
from sunsurge.core.arrays import Codes, Floats, Integers, Mask
from sunsurge.core.times import MINUTE
from sunsurge.messages.observation import Quality, Samples, Sky

MAX_K_STAR = 2.0

_UNIT = 2.0**-20
"""k* is summed in whole units, which is exact in any order: frames may be cut anywhere."""


class Minutes(NamedTuple):
    """Of the good samples. k* is NaN where there were none."""

    tick: Integers
    """The index of the sample that closed the row."""
    k_mean: Floats
    k_peak: Floats
    event: Floats
    """1 if any sample was part of an OI event, else 0."""


def in_event(gti: Floats, sky: Codes, quality: Codes, detection: Detection) -> Mask:
    """The samples that make OI events by the thesis's definition."""
    bright = (sky == Sky.OVERIRRADIANCE) & (gti > detection.oi_irradiance)
    return np.asarray(bright & (quality == Quality.GOOD))


class OpenMinute(msgspec.Struct, array_like=True):
    """What has come since the last tick."""

    minute: int | None = None
    totals: list[float] = msgspec.field(default_factory=lambda: [0.0] * 4)
    """The count, the sum of k*, the event samples and the peak of k*."""
    waiting: list[Samples] = []
    """Not yet in the totals: a frame without a tick costs no arithmetic."""

    def add(self, samples: Samples, detection: Detection) -> Minutes | None:
        """The rows that these samples close. They must be in rising time, and not empty."""
        self.waiting.append(samples)
        if samples.time.item(-1) // MINUTE == self.minute:
            return None
        minute = samples.time // MINUTE
        tick = np.flatnonzero(minute[1:] != minute[:-1]) + 1
        if minute[0] != self.minute:
            tick = np.concatenate([[0], tick])
        self.minute = int(minute[-1])
        count, total, events, peak = self._total(tick - len(samples) + 1, detection)
        count[count == 0] = np.nan
        return Minutes(tick, total * _UNIT / count, peak * _UNIT + 0 * count, np.sign(events))

    def settle(self, detection: Detection) -> None:
        """Put the waiting samples into the totals, so that the state is small."""
        if self.waiting:
            self._total(np.empty(0, np.int64), detection)

    def _total(self, ends: Integers, detection: Detection) -> Floats:
        """The totals of the rows that end this many samples from the end. The rest stays open."""
        k_star, gti, sky, quality = (
            np.concatenate([getattr(each, name) for each in self.waiting])
            for name in ("k_star", "gti", "sky", "quality")
        )
        good = (quality == Quality.GOOD) & np.isfinite(k_star)
        table = np.zeros((4, len(good) + 2))
        table[:, 0] = self.totals
        table[0, 1:-1] = good
        table[1::2, 1:-1] = np.rint(np.where(good, k_star, 0).clip(0, MAX_K_STAR) / _UNIT)
        table[2, 1:-1] = in_event(gti, sky, quality, detection)

        starts = np.concatenate([[0], ends + len(good) + 1])
        rows = np.vstack(
            [np.add.reduceat(table[:3], starts, 1), np.maximum.reduceat(table[3], starts)]
        )
        self.totals, self.waiting = rows[:, -1].tolist(), []
        return rows[:, :-1]
