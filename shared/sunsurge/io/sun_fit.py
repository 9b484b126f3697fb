"""Measures of how well readings follow a clear-sky curve, which hold under any weather."""

import numpy as np

from sunsurge.config.sensor import Sensor
from sunsurge.core.arrays import Floats, Mask, Times
from sunsurge.core.times import DAY, HOUR, MINUTE, MINUTES_PER_DAY, solar_offset, to_datetime
from sunsurge.io.survey import OUTLINE_STEP
from sunsurge.physics.clearsky import Mount, clear_sky

_DAYS = 24
_MARGIN, _FLOOR = 1.6, 30.0
"""No cloud lifts ten minutes' mean above `_MARGIN` times the clear sky plus `_FLOOR` W/m2."""
_BRIGHT = 250.0
"""W/m2 of clear sky from which the readings' size can be judged."""


class SunFit:
    """Up to 24 solar days, spread over an outline. A `curve` has a value for each reading."""

    def __init__(self, longitude: float, sensor: Sensor, time: Times, values: Floats) -> None:
        time = time + sensor.to_middle
        number = (time + solar_offset(longitude)) // DAY
        distinct = np.unique(number)
        chosen = distinct[np.linspace(0, len(distinct) - 1, min(_DAYS, len(distinct))).astype(int)]
        taken = np.isin(number, chosen)
        self.days = len(chosen)
        self.light = np.maximum(values[taken], 0)
        self._time, self._day = time[taken], np.searchsorted(chosen, number[taken])
        self._dates = [to_datetime(day * DAY).date() for day in chosen.tolist()]
        self._sensor = sensor
        self._step = max(OUTLINE_STEP, sensor.step_ms)
        self.hours = len(self.light) * self._step / HOUR
        self._curves: dict[Mount, tuple[Times, Floats]] = {}

    def curve(self, mount: Mount, shift: int = 0) -> Floats:
        """The clear sky at each reading, had it been taken `shift` milliseconds later."""
        if mount not in self._curves:
            curves = [clear_sky(mount, date) for date in self._dates]
            poa = np.array([self._over_interval(curve.poa[:MINUTES_PER_DAY]) for curve in curves])
            self._curves[mount] = np.array([curve.start for curve in curves]), poa
        starts, poa = self._curves[mount]
        minute = (self._time + shift - starts[self._day]) // MINUTE % MINUTES_PER_DAY
        return np.asarray(poa[self._day, minute])

    def excess(self, curve: Floats) -> float:
        """The share of a day's light that no cloud explains. A few bad days do not count."""
        # The model is least sure of the beam at sunrise, which a sun-facing sensor gets in full.
        floor = _FLOOR * (3 if self._sensor.plane.endswith("normal") else 1)
        over = self._by_day(np.maximum(self.light - _MARGIN * curve - floor, 0))
        return float(np.quantile(over / np.maximum(self._by_day(self.light), 500), 0.7))

    def ratio(self, curve: Floats) -> float:
        """Of the readings to the curve under a high sun on the brighter days; NaN without one."""
        high = _high(curve)
        if high.sum() < 2:
            return np.nan
        found, expected = self._by_day(self.light * high), self._by_day(curve * high)
        return float(np.quantile(found[expected > 0] / expected[expected > 0], 0.8))

    def too_high(self, curve: Floats) -> bool:
        """Whether `ratio` is beyond nature. Enhancement can last for hours, not for days."""
        hours = _high(curve).sum() * self._step / HOUR
        limit = 1.2 if hours >= 48 else 1.35 if hours >= 3 else 1.8
        limit *= 1.5 if self._sensor.statistic == "max" else 1
        limit *= 1.25 if self._sensor.plane == "direct-normal" else 1
        return self.ratio(curve) > limit

    def share_near(self, curve: Floats) -> float:
        """Of the light that the curve expects, the share that came as a clear sky gives it."""
        near = np.abs(self.light - curve) < 0.2 * curve
        return float((curve * near).sum() / max(curve.sum(), 1))

    def likeness(self, curve: Floats) -> float:
        """The cosine between readings and curve, whatever their sizes, on the clearer days."""
        sizes = np.sqrt(self._by_day(self.light**2) * self._by_day(curve**2))
        return float(np.quantile(self._by_day(self.light * curve) / np.maximum(sizes, 1e4), 0.9))

    def _by_day(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self._day, values, self.days), np.float64)

    def _over_interval(self, poa: Floats) -> Floats:
        """The mean over each reading's interval; for a peak, the highest."""
        if self._sensor.label == "instant" and self._sensor.step_ms >= OUTLINE_STEP:
            return poa
        reduce = np.max if self._sensor.statistic == "max" else np.mean
        if (minutes := self._step // MINUTE) >= MINUTES_PER_DAY:
            return np.full_like(poa, reduce(poa))
        padded = np.pad(poa, (minutes // 2, (minutes - 1) // 2), "wrap")
        return np.asarray(reduce(np.lib.stride_tricks.sliding_window_view(padded, minutes), axis=1))


def _high(curve: Floats) -> Mask:
    return curve > max(_BRIGHT, 0.5 * curve.max())
