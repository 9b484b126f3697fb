"""The live soiling notice."""

import datetime as dt
import statistics
from collections.abc import Sequence

import msgspec
import numpy as np

from sunsurge.config.analysis import Instruments
from sunsurge.config.site import Sensor, Station
from sunsurge.core.arrays import Floats
from sunsurge.core.times import DAY, HOUR
from sunsurge.detection.detector import Detected
from sunsurge.messages.alarm import Alarm
from sunsurge.messages.observation import Quality, Samples
from sunsurge.messages.wire import Message, pack, unpack
from sunsurge.stages.alarms.rules import fire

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


_PATIENCE_DAYS = 2000
"""How many days of one sensor may wait for the other's: more than a frame of hourly rows holds."""


class _Closed(msgspec.Struct):
    date: dt.date
    means: Floats
    time: int
    """The stamp of the sample that ended the day."""


class _Today(msgspec.Struct):
    date: dt.date
    hours: Hours
    newest: int = 0


class _Watch(msgspec.Struct):
    waiting: tuple[list[_Closed], list[_Closed]] = msgspec.field(default_factory=lambda: ([], []))
    """The days of the sensor, and of its reference, that the other has not yet closed."""
    drift: Drift = msgspec.field(default_factory=Drift)
    alarm: Alarm | None = None
    worst: float = 0.0


class _State(msgspec.Struct):
    today: dict[str, _Today] = {}
    watches: dict[str, _Watch] = {}
    """By `sensor:reference`, so that a new reference starts afresh."""


class SoilingNotice:
    """The stage that watches each sensor with a `reference`.

    A day is judged once both sensors have closed it, so it does not matter whose samples come
    first.
    """

    def __init__(self, station: Station, settings: Instruments) -> None:
        self._station, self._threshold = station, settings.soiling_percent
        self._pairs = [(each.id, each.reference) for each in station.sensors if each.reference]
        self._sensors = {name: station.sensor(name) for pair in self._pairs for name in pair}
        self._state = _State()

    def step(self, detected: Detected) -> Sequence[Message]:
        observation = detected.observation
        if (sensor := self._sensors.get(observation.sensor)) is None:
            return ()
        alarms: list[Alarm] = []
        if len(samples := observation.samples):
            today = self._state.today.get(sensor.id)
            if today is not None and today.date != observation.date:
                alarms += self._close(sensor.id, int(samples.time[0]))
            if today is None or today.date != observation.date:
                today = self._state.today[sensor.id] = _Today(observation.date, Hours())
            today.hours.add(samples, sensor, detected.curve.start)
            today.newest = int(samples.time[-1])
        if detected.last and sensor.id in self._state.today:
            alarms += self._close(sensor.id, self._state.today[sensor.id].newest)
        return alarms

    def withdraw(self, successor: Station | None, now: int) -> Sequence[Message]:
        sensors = successor.sensors if successor else ()
        watched = {f"{sensor.id}:{sensor.reference}" for sensor in sensors}
        alarms = []
        for pair in sorted(self._state.watches.keys() - watched):
            if alarm := (watch := self._state.watches.pop(pair)).alarm:
                summary = "The sensor is no longer compared with that reference."
                alarms.append(alarm.resolve(max(now, alarm.time), watch.worst, summary))
        return alarms

    def save(self) -> bytes:
        return pack(self._state)

    def restore(self, saved: bytes) -> None:
        self._state = unpack(saved, _State)

    def _close(self, sensor: str, time: int) -> list[Alarm]:
        today = self._state.today.pop(sensor)
        closed = _Closed(today.date, today.hours.means(self._sensors[sensor]), time)
        alarms = []
        for pair in (pair for pair in self._pairs if sensor in pair):
            watch = self._state.watches.setdefault(":".join(pair), _Watch())
            waiting = watch.waiting[pair.index(sensor)]
            waiting[:] = [*waiting, closed][-_PATIENCE_DAYS:]
            own, reference = watch.waiting
            while own and reference:
                if own[0].date != reference[0].date:
                    min(own, reference, key=lambda days: days[0].date).pop(0)
                elif alarm := self._judge(pair, watch, own.pop(0), reference.pop(0)):
                    alarms.append(alarm)
        return alarms

    def _judge(
        self, pair: tuple[str, str], watch: _Watch, own: _Closed, reference: _Closed
    ) -> Alarm | None:
        ratio = daily_ratio(own.means, reference.means)
        if ratio is None or (loss := watch.drift.add(ratio, self._threshold)) is None:
            return None
        (sensor, other), time = pair, max(own.time, reference.time)
        watch.worst = max(watch.worst, loss) if watch.alarm else loss
        if watch.drift.soiled and watch.alarm is None:
            summary = f"{sensor} has lost {100 * loss:.1f} % against {other}. It may need cleaning."
            watch.alarm = fire(self._station, "soiling", time, loss, summary, sensor=sensor)
            return msgspec.structs.replace(watch.alarm)
        if not watch.drift.soiled and watch.alarm is not None:
            fired, watch.alarm = watch.alarm, None
            return fired.resolve(time, watch.worst, f"{sensor} agrees with {other} again.")
        return None
