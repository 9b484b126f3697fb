"""What the risk is computed from: the recent sky, against the level that an event needs.

Samples of any step are gathered into one row a minute. A row closes at a *tick*, the first sample
of each clock minute, and includes it. So a forecast made at a tick uses all that is stamped up to
then, and nothing later.

Every term is in units of k* or a share of minutes, so that it means the same at another site,
in another plane and at another sampling step. A number in a name is the time constant, in
minutes, of an exponentially weighted mean.
"""

from typing import NamedTuple

import msgspec
import numpy as np
from scipy.linalg.blas import dtbsv

from sunsurge.config.analysis import Detection
from sunsurge.core.arrays import Codes, Floats, Integers, Mask
from sunsurge.core.times import MINUTE
from sunsurge.messages.observation import Quality, Samples, Sky
from sunsurge.physics.clearsky import Curve

MAX_K_STAR = 2.0

_UNIT = 2.0**-20
"""k* is summed in whole units, which is exact in any order: frames may be cut anywhere."""


class MinuteRows(NamedTuple):
    """The good samples of each closed minute. k* is NaN where there were none."""

    tick: Integers
    """The index of the sample that closed the row."""
    k_mean: Floats
    k_peak: Floats
    event: Floats
    """1 if any sample was part of an OI event, else 0."""


def in_event(gti: Floats, sky: Codes, quality: Codes, detection: Detection) -> Mask:
    """Select the samples that make OI events by the thesis's definition."""
    bright = (sky == Sky.OVERIRRADIANCE) & (gti > detection.oi_irradiance)
    return np.asarray(bright & (quality == Quality.GOOD))


class OpenMinute(msgspec.Struct, array_like=True):
    """What has come since the last tick."""

    minute: int | None = None
    totals: list[float] = msgspec.field(default_factory=lambda: [0.0] * 4)
    """The count, the sum of k*, the event samples and the peak of k*."""
    waiting: list[Samples] = []
    """Not yet in the totals: a frame without a tick costs no arithmetic."""

    def add(self, samples: Samples, detection: Detection) -> MinuteRows | None:
        """Give the rows that these samples close. They must be in rising time, and not empty."""
        self.waiting.append(samples)
        if samples.time.item(-1) // MINUTE == self.minute:
            return None
        minute = samples.time // MINUTE
        tick = np.flatnonzero(minute[1:] != minute[:-1]) + 1
        if minute[0] != self.minute:
            tick = np.concatenate([[0], tick])
        self.minute = int(minute[-1])
        count, total, events, peak = self._total(tick - len(samples) + 1, detection)
        # Through the count, both the mean and the peak of an empty row become NaN.
        count[count == 0] = np.nan
        return MinuteRows(tick, total * _UNIT / count, peak * _UNIT + 0 * count, np.sign(events))

    def settle(self, detection: Detection) -> None:
        """Put the waiting samples into the totals, so that the state is small."""
        if self.waiting:
            self._total(np.empty(0, np.int64), detection)

    def _total(self, ends: Integers, detection: Detection) -> Floats:
        """Total the rows that end this many samples from the end. The rest stays open."""
        k_star, gti, sky, quality = (
            np.concatenate([getattr(samples, name) for samples in self.waiting])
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


HORIZON = 10 * MINUTE

_DECAYS = np.exp(-1 / np.array([3, 10, 40]))
_SHADE = 0.8
_SHARPNESS = 15.0
"""Of the soft maximum of k*: an earlier peak fades by 1/15 in each time constant."""


class Terms(NamedTuple):
    """One value for each tick that has a forecast."""

    needed: Floats
    """How far the k* that an event needs five minutes on lies above the OI threshold."""
    over_now: Floats
    """From -1 to 1: whether the last minute's peak was under or over that k*."""
    margin_3: Floats
    """The soft maximum of recent peaks, minus that k*."""
    margin_40: Floats
    events_10: Floats
    """The square root of the share of minutes with an event."""
    variability_3: Floats
    """The logarithm of the mean change in k* from minute to minute."""
    variability_10: Floats
    shade_now: Floats
    """1 if k* was under 0.8 in the last minute."""
    shade_10: Floats
    """The square root of the share of such minutes."""


class Ticks(NamedTuple):
    """The ticks among some samples, and the terms of those that get a forecast."""

    sample: Integers
    """The index of each tick in the samples."""
    sun_is_high: Mask
    """Whether an event is within reach: it needs a k* of 2 at most."""
    forecast: Mask
    """The sun is high, and the minute had a good sample."""
    terms: Floats
    """[term, tick with a forecast]"""


class RecentSky(msgspec.Struct, array_like=True):
    """One sensor's day so far. Start a new one each day."""

    open: OpenMinute = msgspec.field(default_factory=OpenMinute)
    minute: int | None = None
    """Of the last forecast."""
    k_mean: float | None = None
    sums: list[list[float]] | None = None
    """The decayed sums then: [series and lastly their weight, time constant]."""

    def advance(self, samples: Samples, curve: Curve, detection: Detection) -> Ticks | None:
        """Take in samples, and give their ticks, or None if they hold none."""
        if (minutes := self.open.add(samples, detection)) is None:
            return None
        time, poa = samples.time[minutes.tick], samples.poa[minutes.tick]
        with np.errstate(divide="ignore", invalid="ignore"):
            level = samples.gti_star[minutes.tick] * curve.at(curve.poa, time + HORIZON // 2) / poa
            needed = np.maximum(detection.oi_irradiance / level, detection.oi_k_star)
        high = (level > 0) & (needed <= MAX_K_STAR)
        usable = high & np.isfinite(minutes.k_mean)
        terms = np.empty((len(Terms._fields), 0))
        if usable.any():
            rows = MinuteRows._make(column[usable] for column in minutes)
            terms = np.array(self._terms(rows, time[usable] // MINUTE, needed[usable], detection))
        return Ticks(minutes.tick, high, usable, terms)

    def _terms(
        self, rows: MinuteRows, minute: Integers, needed: Floats, detection: Detection
    ) -> Terms:
        before = rows.k_mean[0] if self.k_mean is None else self.k_mean
        change = np.abs(rows.k_mean - np.concatenate([[before], rows.k_mean[:-1]]))
        self.k_mean = float(rows.k_mean[-1])
        shade = (rows.k_mean < _SHADE).astype(float)
        series = [rows.event, change, shade, np.exp(_SHARPNESS * rows.k_peak)]
        events, changes, shades, peaks = self._means(np.array(series), minute)

        margins = (np.log(peaks) / _SHARPNESS - needed).clip(-0.7, 0.3)
        variability = np.log(changes + 0.003)
        return Terms(
            needed=needed - detection.oi_k_star,
            over_now=np.tanh((rows.k_peak - needed) / 0.04),
            margin_3=margins[0],
            margin_40=margins[2],
            events_10=np.sqrt(events[1]),
            variability_3=variability[0],
            variability_10=variability[1],
            shade_now=shade,
            shade_10=np.sqrt(shades[1]),
        )

    def _means(self, series: Floats, minute: Integers) -> Floats:
        """Give the weighted means as [series, time constant, row].

        A minute without a row has no weight, but time passes.
        """
        slot = minute - (minute[0] if self.minute is None else self.minute + 1)
        self.minute = int(minute[-1])
        grid = np.zeros((len(series) + 1, len(_DECAYS), slot[-1] + 2))
        grid[..., 0] = self.sums or 0
        grid[:-1, :, slot + 1], grid[-1, :, slot + 1] = series[:, None], 1
        sums = _decayed_sums(grid)[..., slot + 1]
        self.sums = sums[..., -1].tolist()
        return np.asarray(sums[:-1] / sums[-1])


def _decayed_sums(x: Floats) -> Floats:
    """y[i] = decay y[i-1] + x[i] along the last axis of [series, time constant, minute].

    Laid end to end, the rows are one bidiagonal system. `scipy.signal.lfilter` gives the same,
    but importing it would add most of a second to every command.
    """
    band = np.zeros((*x.shape, 2))
    band[..., :-1, 1] = -_DECAYS[:, None]
    return np.reshape(dtbsv(1, band.reshape(-1, 2).T, x.ravel(), lower=1, diag=1), x.shape)
