"""Releasing recorded frames as though they were being measured now."""

import threading
import time
from collections.abc import Iterable, Iterator

import numpy as np

from sunsurge.core.times import SECOND
from sunsurge.messages.frame import Frame

_TICK_SECONDS = 0.05


def paced(frames: Iterable[Frame], speed: float, stop: threading.Event) -> Iterator[Frame]:
    """Each reading when it is due, at `speed` times real time from the first one."""
    origin: tuple[int, float] | None = None
    for frame in filter(len, frames):
        first_stamp, began = origin = origin or (int(frame.time[0]), time.monotonic())
        due = began + (np.maximum.accumulate(frame.time) - first_stamp) / (SECOND * speed)
        row = 0
        while row < len(frame):
            now = time.monotonic()
            wake = min(max(due[row], now + _TICK_SECONDS), due[-1])
            if stop.wait(wake - now):
                return
            end = int(np.searchsorted(due, time.monotonic(), side="right"))
            yield frame.take(slice(row, end))
            row = end
