"""The air temperature that goes with each reading."""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from sunsurge.core.arrays import Floats, Mask, Times
from sunsurge.core.times import MINUTE, SECOND

VALID_FOR = 90 * MINUTE
PLAUSIBLE = (-90.0, 70.0)
TEMP_AIR_AGE = "temp_air_age"
"""The live column that has `Air.age`. The final pass needs it, and its samples leave it out."""

_NEVER = -(2**62)


class Air(NamedTuple):
    """One temperature in C for each row, or None until the station sends the channel."""

    value: Floats | None
    age: Floats | None = None
    """Seconds since a held value was measured, else NaN. None if no row has a held one."""


class AirTemperature(msgspec.Struct):
    """The station's latest plausible temperature, in C."""

    time: int | None = None
    value: float = math.nan

    def step(self, time: Times, measured: Floats | None) -> Air:
        """The latest at each row, or NaN if that is stale.

        A row that is older than the latest temperature gets the one that came with it, if any.
        """
        if measured is None:
            if self.time is None:
                return Air(None)
            valid = np.abs(time - self.time) <= VALID_FOR
            return Air(np.where(valid, self.value, np.nan), _ages(time - self.time, valid))
        if self.time is None:
            self.time = _NEVER
        if time.item(0) >= self.time and _in_order_and_plausible(time, measured):
            self.time, self.value = time.item(-1), measured.item(-1)
            return Air(measured)

        plausible = (measured > PLAUSIBLE[0]) & (measured < PLAUSIBLE[1])
        latest = np.maximum.accumulate(np.where(plausible, time, self.time).clip(self.time))
        source = np.where(plausible & (time == latest), np.arange(1, len(time) + 1), 0)
        values = np.append(self.value, measured)[np.maximum.accumulate(source)]
        self.time, self.value = int(latest[-1]), float(values[-1])
        held = ~plausible & (time >= latest) & (time <= latest + VALID_FOR)
        return Air(
            np.where(plausible, measured, np.where(held, values, np.nan)),
            _ages(time - latest, held),
        )


def held_in_order(
    time: Times, air: Floats, age: Floats | None, before: AirTemperature
) -> tuple[Floats, AirTemperature]:
    """A day's temperatures as they would have been held in the order of their stamps.

    Live, none is held into a late sample or out of one. Also gives the day's latest.
    """
    since = 0 if age is None else np.rint(np.nan_to_num(age) * SECOND).astype(np.int64)
    measured_at = np.where(np.isnan(air), _NEVER, time - since)
    measured_at = np.append(_NEVER if before.time is None else before.time, measured_at)
    latest = np.maximum.accumulate(measured_at)
    source = np.maximum.accumulate(np.where(measured_at == latest, np.arange(len(latest)), 0))
    values = np.append(before.value, air)[source]
    held = np.where(np.abs(time - latest[1:]) <= VALID_FOR, values[1:], air)
    if time[-1] - latest[-1] > VALID_FOR:
        return held, AirTemperature()
    return held, AirTemperature(latest.item(-1), values.item(-1))


def _ages(milliseconds: Times, held: Mask) -> Floats | None:
    return np.where(held, milliseconds / SECOND, np.nan) if np.count_nonzero(held) else None


def _in_order_and_plausible(time: Times, measured: Floats) -> bool:
    if len(time) == 1:
        return bool(PLAUSIBLE[0] < measured.item() < PLAUSIBLE[1])
    in_range = PLAUSIBLE[0] < measured.min() and measured.max() < PLAUSIBLE[1]
    return bool(in_range and (time[1:] >= time[:-1]).all())
