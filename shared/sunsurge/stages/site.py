"""Site stages, which see several sensors of a station aligned in time.

Sensors arrive in any order: in one frame, or one's backlog after another's. A site stage first
reduces each sensor's samples to rows, and those wait in an `Aligner` until the *watermark* passes
them. The watermark is the newest time that every sensor of the group has reached, so no row that
belongs before it can still come.

A dead sensor would stop the watermark for ever. It therefore also moves on when a sensor falls
further behind than `Limits` allow, and rows that then come too late are left out. Within those
limits, the aligned rows depend neither on the framing nor on the order between sensors.
"""

import abc
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from sunsurge.core.arrays import Floats, Mask, Times
from sunsurge.detection.detector import Detected
from sunsurge.messages.wire import Message, pack, unpack
from sunsurge.stages.stage import NOTHING, Output, Stage

_NEVER = -(2**62)


class Series(msgspec.Struct, array_like=True):
    """One or more rows of one sensor."""

    time: Times
    """Rising. Rows of different sensors are aligned where their times are equal."""
    values: Floats
    """[row, column]"""

    def __post_init__(self) -> None:
        # Arrays are saved without their shape.
        self.values = self.values.reshape(len(self.time), -1)


class Aligned(NamedTuple):
    """The rows of a group that the watermark has just passed. There are none only if `last`."""

    sensors: tuple[str, ...]
    time: Times
    """Rising, from one `Aligned` to the next as well."""
    values: Floats
    """[sensor, row, column], with NaN where a sensor has no row."""
    present: Mask
    """[sensor, row]"""
    last: bool
    """The record ends here, so whatever is open should close."""


class Limits(NamedTuple):
    """How long a group waits for a sensor that is behind, and what it does without it."""

    max_rows: int
    """No more of one sensor's rows than this wait, which bounds the saved state."""
    max_lag: int | None = None
    """No row waits for longer than this, in milliseconds before the group's newest row."""
    partial: bool = True
    """Whether a time that some sensor lacks is of use. If not, only complete rows are given."""


class SiteStage(Stage):
    """A stage that compares the sensors within each of its groups.

    A subclass gives `reduce` and `combine`, and saves only its own state: the pipeline saves the
    waiting rows. It writes no columns, since a sensor's samples are sent on without waiting for
    the others.
    """

    def __init__(self, groups: Iterable[tuple[str, ...]], limits: Limits) -> None:
        self.aligners = {":".join(group): Aligner(group, limits) for group in groups}
        self._aligners_of: dict[str, list[Aligner]] = {}
        for aligner in self.aligners.values():
            for sensor in aligner.sensors:
                self._aligners_of.setdefault(sensor, []).append(aligner)
        self.sensors = self._aligners_of.keys()

    @abc.abstractmethod
    def reduce(self, detected: Detected) -> Series | None:
        """Give the rows that one sensor's samples complete, if any.

        Sensors whose clocks or steps differ must be put on a common grid here, such as whole
        seconds or days. A coarse grid also keeps the waiting rows few.
        """

    @abc.abstractmethod
    def combine(self, aligned: Aligned) -> Sequence[Message]:
        """Take a group's next rows. The result must not depend on how many come at once."""

    def step(self, detected: Detected) -> Output:
        if (series := self.reduce(detected)) is not None:
            sensor = detected.observation.sensor
            for aligner in self._aligners_of[sensor]:
                aligner.add(sensor, series)
        return NOTHING

    def advance(self, ended: Collection[str] = ()) -> list[Message]:
        """Move the watermarks on. The records of the sensors in `ended` end here.

        The pipeline calls this once all of a frame's sensors have had their `step`. Any sooner,
        and the first sensor of a long frame would leave the others too far behind.
        """
        messages: list[Message] = []
        for aligner in self.aligners.values():
            last = bool(ended) and all(sensor in ended for sensor in aligner.sensors)
            if (last or aligner.has_new_rows) and (aligned := aligner.release(last)) is not None:
                messages += self.combine(aligned)
        return messages

    def save_waiting(self) -> bytes:
        """Give the watermarks and the rows that wait for them."""
        return pack({name: aligner.state for name, aligner in self.aligners.items()})

    def restore_waiting(self, saved: bytes | None) -> None:
        """Carry on from `save_waiting`. A group whose sensors have changed starts afresh."""
        states = unpack(saved, dict[str, AlignerState]) if saved else {}
        for name, aligner in self.aligners.items():
            aligner.state = states.get(name, AlignerState())


class AlignerState(msgspec.Struct):
    watermark: int = _NEVER
    newest: dict[str, int] = {}
    """By sensor, the time of its newest row."""
    waiting: dict[str, Series] = {}
    """By sensor, its rows after the watermark."""


class Aligner:
    """Holds the rows of one group of sensors until the watermark passes them."""

    def __init__(self, sensors: tuple[str, ...], limits: Limits) -> None:
        self.sensors, self._limits = sensors, limits
        self.state = AlignerState()
        self.has_new_rows = False
        """Until this is set, `release` has nothing to give but the end of a record."""

    def add(self, sensor: str, series: Series) -> None:
        """Take a sensor's next rows. Those that the watermark has passed are left out."""
        newest = self.state.newest.get(sensor, _NEVER)
        if series.time[0] <= newest and not self._limits.partial:
            # Only a detector that started afresh goes back in time, as after a station's place
            # was corrected. If its partners go back too, their rows can be compared again.
            self.state, newest = AlignerState(), _NEVER
        state, self.has_new_rows = self.state, True
        state.newest[sensor] = max(newest, series.time.item(-1))
        first = int(series.time.searchsorted(max(newest, state.watermark), "right"))
        if first == len(series.time):
            return
        time, values = series.time[first:], series.values[first:]
        if (earlier := state.waiting.get(sensor)) is not None:
            time = np.concatenate((earlier.time, time))
            values = np.concatenate((earlier.values, values))
        state.waiting[sensor] = Series(time, values)

    def release(self, last: bool) -> Aligned | None:
        """Move the watermark on and give the rows that it passes, or None if there are none."""
        self.has_new_rows = False
        self.state.watermark = self._watermark(last)
        passed = self._take_passed()
        time = np.unique(
            np.concatenate([np.empty(0, np.int64), *(s.time for s in passed.values())])
        )
        width = max((series.values.shape[1] for series in passed.values()), default=0)
        values = np.full((len(self.sensors), len(time), width), np.nan)
        present = np.zeros(values.shape[:2], bool)
        for number, series in passed.items():
            rows = time.searchsorted(series.time)
            values[number, rows], present[number, rows] = series.values, True
        if not self._limits.partial:
            complete = present.all(axis=0)
            time, values, present = time[complete], values[:, complete], present[:, complete]
        return Aligned(self.sensors, time, values, present, last) if len(time) or last else None

    def _watermark(self, last: bool) -> int:
        state, (max_rows, max_lag, partial) = self.state, self._limits
        newest = [state.newest.get(sensor, _NEVER) for sensor in self.sensors]
        # Where only complete rows are of use, giving up at the end of a record would gain
        # nothing, and the missing sensor's record may yet follow.
        times = [state.watermark, max(newest) if last and partial else min(newest)]
        if max_lag is not None:
            times.append(max(newest) - max_lag)
        for series in state.waiting.values():
            if len(series.time) > max_rows:
                times.append(series.time.item(-max_rows - 1))
        return max(times)

    def _take_passed(self) -> dict[int, Series]:
        """Remove the rows up to the watermark, and give them by the number of their sensor."""
        waiting, passed = self.state.waiting, {}
        for number, sensor in enumerate(self.sensors):
            if (series := waiting.get(sensor)) is None:
                continue
            count = int(series.time.searchsorted(self.state.watermark, "right"))
            if count == len(series.time):
                passed[number] = waiting.pop(sensor)
            elif count:
                passed[number] = Series(series.time[:count], series.values[:count])
                # A view would keep all of a long frame in memory.
                waiting[sensor] = Series(series.time[count:].copy(), series.values[count:].copy())
        return passed
