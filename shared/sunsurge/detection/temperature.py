"""The air temperature that goes with each reading."""

import math

import msgspec
import numpy as np

from sunsurge.arrays import Floats, Times
from sunsurge.times import MINUTE

VALID_FOR = 90 * MINUTE
PLAUSIBLE = (-90.0, 70.0)


class AirTemperature(msgspec.Struct):
    """The station's latest plausible temperature, in C."""

    time: int | None = None
    value: float = math.nan

    def step(self, time: Times, measured: Floats | None) -> Floats | None:
        """The latest at each row; NaN if stale, and None until the station sends the channel."""
        if measured is None:
            if self.time is None:
                return None
            return np.where(np.abs(time - self.time) <= VALID_FOR, self.value, np.nan)
        if self.time is None:
            self.time = -(2**62)
        if time.item(0) >= self.time and _in_order_and_plausible(time, measured):
            self.time, self.value = time.item(-1), measured.item(-1)
            return measured

        plausible = (measured > PLAUSIBLE[0]) & (measured < PLAUSIBLE[1])
        latest = np.maximum.accumulate(np.where(plausible, time, self.time).clip(self.time))
        source = np.where(plausible & (time == latest), np.arange(1, len(time) + 1), 0)
        values = np.append(self.value, measured)[np.maximum.accumulate(source)]
        self.time, self.value = int(latest[-1]), float(values[-1])
        return np.where(np.abs(time - latest) <= VALID_FOR, values, np.nan)


def _in_order_and_plausible(time: Times, measured: Floats) -> bool:
    if len(time) == 1:
        return bool(PLAUSIBLE[0] < measured.item() < PLAUSIBLE[1])
    in_range = PLAUSIBLE[0] < measured.min() and measured.max() < PLAUSIBLE[1]
    return bool(in_range and (time[1:] >= time[:-1]).all())
