"""Which minutes of a day a sensor's samples stand for."""

import numpy as np

from sunsurge.config.sensor import Sensor
from sunsurge.core.arrays import Floats, Times
from sunsurge.core.times import DAY, MINUTE, MINUTES_PER_DAY
from sunsurge.physics.clearsky import Curve

_NIGHT_ZENITH = 96.0


def minute_means(time: Times, values: Floats, curve: Curve, sensor: Sensor) -> Floats:
    """The mean in each of the day's 1440 minutes, or NaN. A sample counts at its middle."""
    minute = (time + sensor.to_middle - curve.start) // MINUTE
    used = ~np.isnan(values) & (minute >= 0) & (minute < MINUTES_PER_DAY)
    total = np.bincount(minute[used], values[used], MINUTES_PER_DAY)
    with np.errstate(invalid="ignore"):
        return total / np.bincount(minute[used], minlength=MINUTES_PER_DAY)


def spread(gti: Floats, curve: Curve, sensor: Sensor) -> Floats:
    """Minute means, with each held through its sample's interval. A gap stays NaN.

    A thermopile's offset is not sunlight: a negative value becomes 0, and so does a sample
    that lies wholly beyond civil twilight. A day's mean is held through all of the day.
    """
    (known,) = np.nonzero(~np.isnan(gti))
    if not len(known):
        return gti
    values = np.maximum(gti[known], 0)
    if sensor.step_ms >= DAY:
        return np.full(MINUTES_PER_DAY, values.mean())

    step = max(round(sensor.step / 60), 1)
    first, last = known - step // 2, known - step // 2 + step
    joined = np.diff(known) <= max(sensor.longest_step // MINUTE, step + 1)
    first[1:][joined] = last[:-1][joined] = ((known[:-1] + known[1:] + step % 2) // 2)[joined]
    first, last = np.maximum(first, 0), np.minimum(last, MINUTES_PER_DAY)
    highest_sun = np.minimum(
        np.minimum(curve.zenith[first], curve.zenith[last]), curve.zenith[known]
    )
    values[highest_sun > _NIGHT_ZENITH] = 0

    minutes = np.arange(MINUTES_PER_DAY)
    sample = np.searchsorted(first, minutes, side="right") - 1
    return np.where((sample >= 0) & (minutes < last[sample]), values[sample], np.nan)


def completeness(held: Floats, curve: Curve) -> float:
    """The share of the clear-sky energy that falls in covered minutes; of time, in polar night."""
    covered, clear = ~np.isnan(held), curve.poa[:-1]
    energy = clear.sum()
    return float(1 - clear[~covered].sum() / energy if energy > 0 else covered.mean())
