"""A day's good samples, summed by the minute: all that its fit and its summary need."""

import msgspec
import numpy as np

from sunsurge.core.arrays import Floats, Integers, Mask, Singles
from sunsurge.core.times import MINUTES_PER_DAY

_GRAINS = 2.0**16
"""In 1 W/m2. Whole grains add up the same however the samples are grouped."""


class Minutes(msgspec.Struct):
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
            self.exact = (n + 1, g + int(gti.item() * _GRAINS), p + int(poa.item() * _GRAINS))
            self.sums[self.newest] = self.exact
            return float(gti.item())

        edges = np.flatnonzero(np.concatenate(([True], minute[1:] != minute[:-1], [True])))
        starts = edges[:-1]
        grains = (np.add.reduceat((each * _GRAINS).astype(np.int64), starts) for each in (gti, poa))
        totals = np.array([edges[1:] - starts, *grains]).T
        totals[0] += (n, g, p)
        self.sums[minute[starts]], self.exact = totals, tuple(totals[-1].tolist())
        return float(gti.max())

    def mean_gti(self) -> Floats:
        """NaN where a minute has no good sample."""
        count, gti, _ = self.sums.T.astype(np.float64)
        mean: Floats = gti / np.where(count > 0, count * _GRAINS, np.nan)
        return mean

    def brighter_than(self, level: float) -> tuple[Integers, Floats, Floats, Floats]:
        """The minutes whose POA is above `level`, with their count, mean GTI and mean POA."""
        minute = np.flatnonzero(self.sums[:, 2] > level * _GRAINS * self.sums[:, 0])
        count, gti, poa = self.sums.take(minute, axis=0).T.astype(np.float64, order="C")
        return minute, count, gti / (count * _GRAINS), poa / (count * _GRAINS)
