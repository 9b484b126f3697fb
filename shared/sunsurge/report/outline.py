"""Samples as the lines of a chart, thinned without losing a peak or a gap."""

import numpy as np

from sunsurge.config.site import Sensor
from sunsurge.core.arrays import Floats, Integers, Mask
from sunsurge.messages.observation import Samples
from sunsurge.report.chart import FLAGGED, MEASURED, Line, Pen


def outline(samples: Samples, sensor: Sensor, bin_ms: int) -> list[Line]:
    """The flagged and the good readings. A gap shorter than a bin does not show."""

    def line(pen: Pen, rows: Mask) -> Line:
        time, gti = samples.time[rows].astype(float), samples.gti[rows]
        gaps = np.diff(time, prepend=time[:1]) > max(sensor.longest_step, bin_ms)
        return Line(pen, *_extremes(time, gti, np.cumsum(gaps), bin_ms))

    good = samples.quality == 0
    return [line(FLAGGED, ~good & np.isfinite(samples.gti)), line(MEASURED, good)]


def thinned(line: Line, bin_ms: int) -> Line:
    """Dots are thinned to each bin's highest."""
    known = np.isfinite(line.value)
    time, value, run = line.time[known], line.value[known], np.cumsum(~known)[known]
    return Line(line.pen, *_extremes(time, value, run, bin_ms, lowest=not line.pen.dots))


def _extremes(
    time: Floats, value: Floats, run: Integers, bin_ms: int, lowest: bool = True
) -> tuple[Floats, Floats]:
    """Each bin's lowest and highest value in their order, with NaN between one run and the next."""
    if not len(time):
        return time, value
    begins = np.diff(np.floor(time / bin_ms) + run, prepend=np.nan) != 0
    first, number = np.flatnonzero(begins), np.cumsum(begins) - 1
    kept = np.zeros(len(time), bool)
    for extreme in (np.minimum, np.maximum) if lowest else (np.maximum,):
        rows = np.flatnonzero(value == extreme.reduceat(value, first)[number])
        kept[rows[np.diff(number[rows], prepend=-1) != 0]] = True
    breaks = np.flatnonzero(np.diff(run[kept])) + 1
    return np.insert(time[kept], breaks, np.nan), np.insert(value[kept], breaks, np.nan)
