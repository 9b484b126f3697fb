"""Soiling, seen as a drift in a sensor's daily ratio to its reference."""

import statistics

import msgspec
import numpy as np

from sunsurge.config.sensor import Sensor
from sunsurge.core.arrays import Floats
from sunsurge.core.times import DAY, HOUR
from sunsurge.messages.observation import Quality, Samples

RECENT_DAYS = 3
CLEAN_DAYS = 5
MEMORY_DAYS = 180

_HOURS = DAY // HOUR
_BRIGHT_W_M2 = 400.0
_ENOUGH_HOURS = 2
_COMPLETE = 0.9
_SAMPLING_ERROR = 0.015
_MILLI = 1e3
_ROUNDING = 0.5


class Hours(msgspec.Struct):
    """A sensor's good samples in each hour of a solar day: their count, sum and sum of squares.

    Whole hours hide clocks that differ by seconds. The sums are of whole numbers, and so are
    exact in any order.
    """

    sums: Floats = msgspec.field(default_factory=lambda: np.zeros(3 * _HOURS))

    def __post_init__(self) -> None:
        self.sums = self.sums.reshape(3, _HOURS).copy()

    def add(self, samples: Samples, sensor: Sensor, day_start: int) -> None:
        offset = sensor.to_middle - day_start
        if len(samples) > 1:
            good = samples.quality == Quality.GOOD
            hours, gti = (samples.time[good] + offset) // HOUR, samples.gti[good]
            terms = None, np.rint(gti * _MILLI), np.rint(gti * gti)
            self.sums += [np.bincount(hours, each, _HOURS) for each in terms]
        elif not samples.quality.item():
            # The live case, at a tenth of the cost.
            hour, value = (samples.time.item() + offset) // HOUR, samples.gti.item()
            self.sums[:, hour] += 1, round(value * _MILLI), round(value * value)

    def means(self, sensor: Sensor) -> Floats:
        """W/m2. NaN for an hour that lacks a tenth of its samples, or whose mean is unsure.

        A few instants under broken cloud say little of their hour.
        """
        count, total, squares = self.sums
        n = np.maximum(count, 1)
        mean = total / n / _MILLI
        usable = count >= max(_COMPLETE * (HOUR // sensor.step_ms), 1)
        if sensor.label == "instant":
            usable &= (squares / n - mean**2 - _ROUNDING) / n <= (_SAMPLING_ERROR * mean) ** 2
        return np.where(usable, mean, np.nan)


def daily_ratio(means: Floats, reference: Floats) -> float | None:
    """Of the hours that both have and that are bright, or None if there are not two."""
    both = np.isfinite(means) & (reference >= _BRIGHT_W_M2)
    if np.count_nonzero(both) < _ENOUGH_HOURS or (total := means[both].sum()) <= 0:
        return None
    return float(total / reference[both].sum())


class Drift(msgspec.Struct):
    """The daily ratios so far. A steady difference in calibration is not a drift."""

    ratios: list[float] = []
    soiled: bool = False

    def add(self, ratio: float, threshold_percent: float) -> float | None:
        """Take another day, and give the share of the signal that is lost, once it can be told.

        The loss is that of the last 3 days' median against the best median of 5 days running
        before them. `soiled` is set at the threshold, and cleared below half of it.
        """
        self.ratios = [*self.ratios, ratio][-MEMORY_DAYS:]
        earlier = self.ratios[:-RECENT_DAYS]
        if len(earlier) < CLEAN_DAYS:
            return None
        runs = np.lib.stride_tricks.sliding_window_view(earlier, CLEAN_DAYS)
        clean = float(np.median(runs, axis=1).max())
        loss = 1 - statistics.median(self.ratios[-RECENT_DAYS:]) / clean
        self.soiled = 100 * loss >= threshold_percent / (2 if self.soiled else 1)
        return loss
