"""Whether readings fit the sun at the site described, and if not, which mistake explains them.

Clouds mostly take light away, so light well above the clear sky is the evidence: it marks a
description as wrong however overcast the rest is. A mistake is named when undoing it removes
that light; of several, the one whose curve best follows the readings.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from sunsurge.arrays import Floats, Times
from sunsurge.config.sensor import Sensor
from sunsurge.config.station import Station
from sunsurge.detection.clearsky import Mount, clear_sky
from sunsurge.formats.mistakes import Mistake, mistakes, scale_mistake
from sunsurge.formats.survey import OUTLINE_STEP
from sunsurge.times import DAY, MINUTE, MINUTES_PER_DAY, solar_offset, to_datetime

_DAYS = 24
"""At most, spread over the record."""
_MARGIN, _FLOOR = 1.6, 30.0
"""Light above `_MARGIN` times the clear sky plus `_FLOOR` W/m2 is excess."""
_EXCESS = 0.008
"""The share of a day's light in excess that calls for an explanation."""
_BRIGHT = 250.0
"""W/m2 of clear sky from which the readings' size can be judged."""


class Finding(NamedTuple):
    sentence: str
    doubtful: bool
    """Events found under the description as it stands would be false."""


def check_sun(station: Station, sensor: Sensor, time: Times, values: Floats) -> Finding | None:
    """`time` and `values` are the record's outline. None if they fit, or are too few to tell."""
    if len(time) < 2:
        return None
    days = _Days(station, sensor, time + sensor.to_middle, values)
    mount = Mount.of(station, sensor)
    clear = days.clear_sky(mount)
    ratio = days.size_against(clear)
    if ratio is not None and ratio < 0.015 and days.values.max() < 15:
        # A pyrheliometer reads nothing under cloud, so its zeros prove nothing.
        dark = sensor.plane == "direct-normal" and not 0.0005 < ratio < 0.0015
        return None if dark else _finding(sensor, scale_mistake(sensor, ratio))

    excess = days.excess(clear)
    too_high = ratio is not None and ratio > days.highest_ratio(clear)
    faint = days.share_near(clear) < 0.1 and days.count >= 3
    if excess < _EXCESS and not (too_high or faint):
        return None
    best = max(_explanations(days, mount, sensor, clear), key=lambda each: each[0], default=None)
    return _finding(sensor, best[1]) if best else None


def _explanations(
    days: "_Days", mount: Mount, sensor: Sensor, clear: Floats
) -> Iterator[tuple[float, Mistake]]:
    """Each mistake that fits, with the correlation of its curve and the readings."""
    excess, ratio = days.excess(clear), days.size_against(clear)
    too_high = ratio is not None and ratio > days.highest_ratio(clear)
    if ratio is not None and too_high and days.excess(clear * ratio) < max(excess / 3, _EXCESS):
        yield days.correlation(clear) + 0.002, scale_mistake(sensor, ratio)
    for mistake in mistakes(mount, sensor):
        curve = days.clear_sky(replace(mount, **mistake.mount), mistake.shift)
        left, size = days.excess(curve), days.size_against(curve)
        if size is not None and size > days.highest_ratio(curve):
            continue
        if excess >= _EXCESS or too_high:
            fits = left < max(excess / 3, _EXCESS / 4)
        else:
            fits = mistake.dims and left < _EXCESS / 4 and days.share_near(curve) > 0.5
        if fits:
            yield days.correlation(curve) + mistake.favour, mistake


def _finding(sensor: Sensor, mistake: Mistake) -> Finding:
    sentence = f"The readings of {sensor.id} do not fit the sun at this site. {mistake.sentence}"
    return Finding(sentence, mistake.doubtful)


class _Days:
    """Some whole solar days of a record, and the ways to hold them against a curve."""

    def __init__(self, station: Station, sensor: Sensor, time: Times, values: Floats) -> None:
        offset = solar_offset(station.longitude)
        number = (time + offset) // DAY
        distinct = np.unique(number)
        chosen = distinct[np.linspace(0, len(distinct) - 1, min(_DAYS, len(distinct))).astype(int)]
        taken = np.isin(number, chosen)
        self.count = len(chosen)
        self._dates = [to_datetime(day * DAY).date() for day in chosen.tolist()]
        self._day = np.searchsorted(chosen, number[taken])
        self._time, self.values = time[taken], values[taken]
        self._step = max(OUTLINE_STEP, sensor.step_ms)
        sampled = sensor.label == "instant" and sensor.step_ms >= OUTLINE_STEP
        self._minutes = 1 if sampled else self._step // MINUTE
        self._peaks = sensor.statistic == "max"
        self._curves: dict[Mount, tuple[Times, Floats]] = {}

    def clear_sky(self, mount: Mount, shift: int = 0) -> Floats:
        """At each reading, had it been taken `shift` milliseconds later."""
        if mount not in self._curves:
            curves = [clear_sky(mount, date) for date in self._dates]
            poa = np.array([self._averaged(curve.poa[:MINUTES_PER_DAY]) for curve in curves])
            self._curves[mount] = np.array([curve.start for curve in curves]), poa
        starts, poa = self._curves[mount]
        return poa[self._day, (self._time + shift - starts[self._day]) // MINUTE % MINUTES_PER_DAY]

    def excess(self, curve: Floats) -> float:
        """The share of light in excess, on a worse day than most: a short fault does not count."""
        light = np.maximum(self.values, 0)
        margin = _MARGIN * (1.3 if self._peaks else 1)
        over = self._by_day(np.maximum(light - margin * curve - _FLOOR, 0))
        return float(np.quantile(over / np.maximum(self._by_day(light), 500), 0.7))

    def size_against(self, curve: Floats) -> float | None:
        """The ratio of the readings to the curve on the brightest days, under a high sun."""
        high = curve > max(_BRIGHT, 0.5 * curve.max())
        expected = self._by_day(curve * high)
        if high.sum() < 2:
            return None
        ratios = self._by_day(self.values * high)[expected > 0] / expected[expected > 0]
        return float(np.quantile(ratios, 0.8))

    def highest_ratio(self, curve: Floats) -> float:
        """The most that `size_against` reaches by nature. Enhancement can last for an hour."""
        hours = (curve > max(_BRIGHT, 0.5 * curve.max())).sum() * self._step / (60 * MINUTE)
        return (1.35 if hours >= 3 else 1.8) * (1.5 if self._peaks else 1)

    def share_near(self, curve: Floats) -> float:
        """Of the light that the curve expects, the share that came as a clear sky would give it."""
        near = np.abs(self.values - curve) < 0.2 * curve
        return float((curve * near).sum() / max(curve.sum(), 1))

    def correlation(self, curve: Floats) -> float:
        """About zero rather than about the mean, so that the size of either does not matter."""
        light = np.maximum(self.values, 0)
        return float(light @ curve / max(np.linalg.norm(light) * np.linalg.norm(curve), 1))

    def _by_day(self, values: Floats) -> Floats:
        return np.bincount(self._day, values, self.count)  # type: ignore[return-value]

    def _averaged(self, poa: Floats) -> Floats:
        """Over each reading's interval; for a peak, the interval's highest."""
        if self._minutes >= MINUTES_PER_DAY:
            return np.full_like(poa, poa.max() if self._peaks else poa.mean())
        before = self._minutes // 2
        padded = np.pad(poa, (before, self._minutes - before - 1), "wrap")
        windows = np.lib.stride_tricks.sliding_window_view(padded, self._minutes)
        return np.asarray(windows.max(axis=1) if self._peaks else windows.mean(axis=1))
