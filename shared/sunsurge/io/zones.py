"""A wall clock's readings as UTC, through the gaps and repeats of daylight saving."""

import datetime as dt

import numpy as np

from sunsurge.core.arrays import Times
from sunsurge.core.times import MINUTE, to_datetime
from sunsurge.io.stamps import NONE

_SLOT = 15 * MINUTE
"""Every zone changes its offset on a quarter of an hour."""


def to_utc(wall: Times, zone: dt.tzinfo, previous: int | None, step: int) -> Times:
    """`wall` is in file order. A time that the zone leaves out gives NONE.

    A time in a repeated hour is read so as to carry on best from the row before, which is at
    `previous` for the first. `step` is negative in a file that runs backwards.
    """
    if (fixed := zone.utcoffset(None)) is not None:
        return wall - fixed // dt.timedelta(milliseconds=1)
    slots, which = np.unique(wall // _SLOT, return_inverse=True)
    offsets = np.array([_offsets(slot * _SLOT, zone) for slot in slots.tolist()], np.int64)
    early, late = wall - offsets.reshape(-1, 2)[which].T
    time: Times = np.where(early > late, NONE, early)
    direction = -1 if step < 0 else 1
    for row in np.flatnonzero(early < late).tolist():
        before = int(time[row - 1]) if row else previous
        choices = [int(early[row]), int(late[row])][::direction]
        if before is not None and before != NONE:
            onward = [each for each in choices if (each - before) * direction >= 0] or choices
            misses = [abs(each - before - step) for each in onward]
            choices = [onward[misses.index(min(misses))]]
        time[row] = choices[0]
    return time


def _offsets(wall: int, zone: dt.tzinfo) -> list[float]:
    """Milliseconds ahead of UTC, the first and the second time that the clock shows `wall`."""
    moments = (to_datetime(wall).replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    return [wall - round(moment.timestamp() * 1000) for moment in moments]
