"""Soiling, seen as a drift in a sensor's daily ratio to its reference.

`SoilingNotice` raises the live alarm. The study of instruments uses the same hourly means, ratio
and drift, so the two agree.
"""

import datetime as dt
import statistics
from collections.abc import Sequence
from typing import Self

import msgspec
import numpy as np

from sunsurge.config.analysis import Analysis, Instruments
from sunsurge.config.site import Sensor, Station
from sunsurge.core.arrays import Floats
from sunsurge.core.channels import (
    GTI,
    QUALITY,
)
from sunsurge.core.times import DAY, HOUR, day_start
from sunsurge.detection.detector import Detected
from sunsurge.messages.alarm import Alarm
from sunsurge.messages.observation import Quality, Samples
from sunsurge.messages.wire import Message, pack, unpack
from sunsurge.stages.alarms.rules import fire
from sunsurge.stages.site import Aligned, Limits, Series, SiteStage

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

_MAX_WAITING_DAYS = 2000
"""How many days of one sensor may wait for the other's: more than a frame of hourly rows holds."""


class HourlySums(msgspec.Struct):
    """A sensor's good samples in each hour of a solar day: their count, sum and sum of squares.

    Whole hours hide clocks that differ by seconds. The sums are of whole numbers, and so are
    exact in any order.
    """

    sums: Floats = msgspec.field(default_factory=lambda: np.zeros(3 * _HOURS))

    def __post_init__(self) -> None:
        self.sums = self.sums.reshape(3, _HOURS).copy()

    def add(self, samples: Samples, sensor: Sensor, day_start: int) -> None:
        """Take in samples of the solar day that begins at `day_start`."""
        offset = sensor.to_middle - day_start
        if len(samples) > 1:
            good = samples.quality == Quality.GOOD
            hours, gti = (samples.time[good] + offset) // HOUR, samples.gti[good]
            terms = None, np.rint(gti * _MILLI), np.rint(gti * gti)
            self.sums += [np.bincount(hours, term, _HOURS) for term in terms]
        elif not samples.quality.item():
            # The live case, at a tenth of the cost.
            hour, value = (samples.time.item() + offset) // HOUR, samples.gti.item()
            self.sums[:, hour] += 1, round(value * _MILLI), round(value * value)

    def means(self, sensor: Sensor) -> Floats:
        """Give each hour's mean in W/m2, or NaN if it lacks a tenth of its samples or is unsure.

        A few instants under broken cloud say little of their hour, so their standard error must be
        within 1.5 %.
        """
        count, total, squares = self.sums
        n = np.maximum(count, 1)
        mean = total / n / _MILLI
        usable = count >= max(_COMPLETE * (HOUR // sensor.step_ms), 1)
        if sensor.label == "instant":
            usable &= (squares / n - mean**2 - _ROUNDING) / n <= (_SAMPLING_ERROR * mean) ** 2
        return np.where(usable, mean, np.nan)


def daily_ratio(means: Floats, reference: Floats) -> float | None:
    """Give the ratio of two sensors' sums over the bright hours that neither has as NaN.

    It is None unless there are two such hours.
    """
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


class _Today(msgspec.Struct):
    date: dt.date
    hours: HourlySums
    newest: int = 0


class _WaitingDay(msgspec.Struct):
    """A day that waited for its partner in the state of the first release."""

    date: dt.date
    means: Floats
    time: int


class _Pair(msgspec.Struct, omit_defaults=True):
    drift: Drift
    alarm: Alarm | None = None
    worst: float = 0.0
    waiting: tuple[list[_WaitingDay], list[_WaitingDay]] | None = None
    """Only the first release saved this. `restore` moves the days to the pair's aligner."""


class _State(msgspec.Struct):
    today: dict[str, _Today] = {}
    pairs: dict[str, _Pair] = msgspec.field(default_factory=dict, name="watches")
    """By `sensor:reference`, so that a new reference starts afresh."""
    newest_row: dict[str, int] = {}
    """By sensor, the time of the row of the day that it closed last."""


class SoilingNotice(SiteStage):
    """The site stage that raises the `soiling` alarm for each sensor with a `reference`.

    A sensor's row is one day: its 24 hourly means, and then the stamp of the sample that ended
    it. A day that either sensor of a pair lacks is skipped.
    """

    reads = (GTI, QUALITY)

    def __init__(self, station: Station, settings: Instruments) -> None:
        pairs = [(sensor.id, sensor.reference) for sensor in station.sensors if sensor.reference]
        super().__init__(pairs, Limits(max_rows=_MAX_WAITING_DAYS, partial=False))
        self._station, self._threshold = station, settings.soiling_percent
        self._sensors = {name: station.sensor(name) for name in self.sensors}
        self._state = _State()

    @classmethod
    def create(cls, station: Station, analysis: Analysis) -> Self | None:
        has_pair = any(sensor.reference for sensor in station.sensors)
        return cls(station, analysis.instruments) if has_pair else None

    def reduce(self, detected: Detected) -> Series | None:
        observation, open_days = detected.observation, self._state.today
        sensor, samples = self._sensors[observation.sensor], observation.samples
        today = open_days.get(sensor.id)
        if detected.last:
            return None if today is None else self._close(sensor, today.newest)
        closed = None
        if today is None or today.date != observation.date:
            closed = None if today is None else self._close(sensor, samples.time.item(0))
            today = open_days[sensor.id] = _Today(observation.date, HourlySums())
        today.hours.add(samples, sensor, detected.curve.start)
        today.newest = samples.time.item(-1)
        return closed

    def combine(self, aligned: Aligned) -> Sequence[Message]:
        alarms = []
        for own, reference in zip(*aligned.values, strict=True):
            ratio, time = daily_ratio(own[:-1], reference[:-1]), int(max(own[-1], reference[-1]))
            if ratio is not None and (alarm := self._judge(aligned.sensors, ratio, time)):
                alarms.append(alarm)
        return alarms

    def withdraw(self, successor: Station | None, now: int) -> Sequence[Message]:
        sensors = successor.sensors if successor else ()
        watched = {f"{sensor.id}:{sensor.reference}" for sensor in sensors}
        alarms = []
        for name in sorted(self._state.pairs.keys() - watched):
            if alarm := (pair := self._state.pairs.pop(name)).alarm:
                summary = "The sensor is no longer compared with that reference."
                alarms.append(alarm.resolve(max(now, alarm.time), pair.worst, summary))
        return alarms

    def save(self) -> bytes:
        return pack(self._state)

    def restore(self, saved: bytes) -> None:
        self._state = unpack(saved, _State)
        for name, pair in self._state.pairs.items():
            waiting, pair.waiting = pair.waiting, None
            if waiting is None or (aligner := self.aligners.get(name)) is None:
                continue
            for sensor, days in zip(aligner.sensors, waiting, strict=True):
                for day in days:
                    row = _day_row(day.date, day.means, day.time, aligner.state.newest.get(sensor))
                    self._state.newest_row[sensor] = row.time.item()
                    aligner.add(sensor, row)

    def _close(self, sensor: Sensor, ended: int) -> Series:
        today, newest_row = self._state.today.pop(sensor.id), self._state.newest_row
        row = _day_row(today.date, today.hours.means(sensor), ended, newest_row.get(sensor.id))
        newest_row[sensor.id] = row.time.item()
        return row

    def _judge(self, sensors: tuple[str, ...], ratio: float, time: int) -> Alarm | None:
        sensor, other = sensors
        pair = self._state.pairs.setdefault(f"{sensor}:{other}", _Pair(Drift()))
        if (loss := pair.drift.add(ratio, self._threshold)) is None:
            return None
        pair.worst = max(pair.worst, loss) if pair.alarm else loss
        if pair.drift.soiled and pair.alarm is None:
            summary = f"{sensor} has lost {100 * loss:.1f} % against {other}. It may need cleaning."
            pair.alarm = fire(self._station, "soiling", time, loss, summary, sensor=sensor)
            return msgspec.structs.replace(pair.alarm)
        if not pair.drift.soiled and pair.alarm is not None:
            fired, pair.alarm = pair.alarm, None
            return fired.resolve(time, pair.worst, f"{sensor} agrees with {other} again.")
        return None


def _day_row(date: dt.date, means: Floats, ended: int, row_before: int | None) -> Series:
    """Make a day's row, whose time is its date. `row_before` is that of the sensor's last row."""
    time = day_start(date, 0)
    # A record that ends and goes on closes one date twice. Each part then gets the next
    # millisecond, and so meets the same part of the other sensor's day.
    if row_before is not None and 0 <= row_before - time < DAY:
        time = row_before + 1
    return Series(np.array([time]), np.append(means, ended))
