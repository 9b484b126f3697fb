"""What the processor remembers of each station, to be turned into metrics when it is scraped."""

import math
from typing import get_args

import numpy as np

from sunsurge.config.rules import Rules
from sunsurge.config.sensor import Sensor
from sunsurge.config.station import Station
from sunsurge.core.times import MINUTE
from sunsurge.messages.alarm import RULES
from sunsurge.messages.event import Kind
from sunsurge.messages.observation import SAMPLE_COLUMNS, Samples
from sunsurge.physics.pv.ratings import ratings
from sunsurge.stages.alarms.inputs import lacking
from sunsurge.stages.alarms.overload import load_rules
from sunsurge_services.processor.station import StationTask

HOLD = MINUTE
"""A peak is shown for at least this long and at most twice, so that no scrape misses it."""
FRESH = 5 * MINUTE
"""A sensor that has been quiet for this long, and for three steps, shows no values."""

_LOADS = ("string_current", "input_current", "fuse_load")
_NO_PEAKS = dict.fromkeys(("gti", "k_star", *_LOADS), -math.inf)


class SensorTally:
    """One thread calls `observe` while others read, so what they read is replaced whole."""

    def __init__(self, station: Station, sensor: Sensor) -> None:
        self.labels = {"station": station.id, "sensor": sensor.id}
        self.samples = self.late = 0
        self.events: dict[str, int] = dict.fromkeys(get_args(Kind), 0)
        self.newest: Samples | None = None
        self._fresh, self._heard = max(FRESH, 3 * sensor.step_ms), 0
        self._held = (0, _NO_PEAKS, _NO_PEAKS)
        """The number of a period of `HOLD`, its peaks, and those of the period before."""

    def observe(self, samples: Samples, now: int) -> None:
        count = len(samples.time)
        self.samples += count
        self._heard = now
        period, peaks, _ = self._held
        if (current := now // HOLD) != period:
            before, peaks = peaks if current == period + 1 else _NO_PEAKS, _NO_PEAKS.copy()
            self._held = (current, peaks, before)
        if count != 1:
            self._observe_many(samples, peaks)
            return
        self.newest = samples
        if samples.quality.item():
            return
        if (value := samples.gti.item()) > peaks["gti"]:
            peaks["gti"] = value
        if (value := samples.k_star.item()) > peaks["k_star"]:
            peaks["k_star"] = value
        if _LOADS[0] in (extra := samples.extra):
            for name in _LOADS:
                if name in extra and (value := extra[name].item()) > peaks[name]:
                    peaks[name] = value

    def latest(self, name: str, now: int) -> float:
        """A column's newest value. NaN if that is stale, or flagged and not the flag itself."""
        samples = self.newest
        if samples is None or now - self._heard > self._fresh:
            return math.nan
        column = _column(samples, name)
        if column is None or (samples.quality.item() and name != "quality"):
            return math.nan
        return float(column.item())

    def peak(self, name: str, now: int) -> float:
        """A column's highest good value in this period and the one before, or -inf."""
        period, *periods = self._held
        recent = periods[: max(0, 2 - (now // HOLD - period))]
        return max((peaks[name] for peaks in recent), default=-math.inf)

    def _observe_many(self, samples: Samples, peaks: dict[str, float]) -> None:
        self.newest = samples.take(np.array([-1]))
        good = samples.quality == 0
        for name, peak in peaks.items():
            if (column := _column(samples, name)) is not None:
                peaks[name] = float(np.fmax.reduce(column, where=good, initial=peak))


class StationTally:
    def __init__(self, station: Station, rules: Rules, task: StationTask) -> None:
        self.task = task
        self.labels = {"station": station.id}
        self.info = self.labels | {
            "name": station.name or station.id,
            "latitude": str(station.latitude),
            "longitude": str(station.longitude),
            "simulated": str(station.simulated).lower(),
        }
        self.sensors = {sensor.id: SensorTally(station, sensor) for sensor in station.sensors}
        lacks = lacking(station)
        self.alarms = {rule: 0 for rule in RULES if rule not in lacks}
        """They start at zero, or Prometheus would not see the first alarm as an increase."""
        self.limits = _limits(station, rules)


def _limits(station: Station, rules: Rules) -> dict[str, float]:
    """By the quantity that they bound. A rule that is off, or lacks its input, has none."""
    limits = {rule.column: rule.limit for rule in load_rules(station, rules)}
    if station.plant and (inverter := ratings(station.plant).inverter):
        limits["ac_power"] = inverter.power
    rests_at_night = all(sensor.kind == "spectral" for sensor in station.sensors)
    if rules.station_silent.enabled and not rests_at_night:
        step = min(sensor.step for sensor in station.sensors)
        limits["data_age"] = max(rules.station_silent.after, 3 * step)
    return limits


def _column(samples: Samples, name: str) -> np.ndarray | None:
    return getattr(samples, name) if name in SAMPLE_COLUMNS else samples.extra.get(name)
