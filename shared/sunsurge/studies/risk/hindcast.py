"""A past day's forecasts as they were made live, beside what then happened."""

from typing import NamedTuple

import numpy as np

from sunsurge.config.analysis import Detection
from sunsurge.core.arrays import Floats, Mask, Times
from sunsurge.core.times import MINUTE
from sunsurge.detection.sensor_day import SensorDay
from sunsurge.messages.observation import Quality, Samples
from sunsurge.stages.risk.terms import HORIZON, RecentSky, Ticks, in_event

EPISODE_GAP = 30 * MINUTE


class Hindcast(NamedTuple):
    """One value for each tick, but for `event_times`."""

    ticks: Ticks
    time: Times
    gti_star: Floats
    """Live."""
    event_before: Mask
    """In the ten minutes up to the tick, by the live values: what persistence goes by."""
    event_ahead: Mask
    """In the ten minutes after the tick, by the day's final values."""
    verified: Mask
    """There is a forecast, and good samples cover most of the ten minutes after it."""
    event_times: Times
    """Of the samples in the day's final OI events."""

    @property
    def episodes(self) -> Times:
        """The first sample of each event that follows half an hour without any."""
        return self.event_times[np.diff(self.event_times, prepend=-(2**62)) > EPISODE_GAP]


def hindcast(day: SensorDay, detection: Detection) -> Hindcast | None:
    """None for a day without samples."""
    ticks = RecentSky().advance(day.live, day.curve, detection) if len(day.live) else None
    if ticks is None:
        return None
    time, final = day.live.time[ticks.sample], _event_times(day.samples, detection)
    good = day.samples.time[day.samples.quality == Quality.GOOD]
    expected = HORIZON // day.sensor.step_ms
    return Hindcast(
        ticks=ticks,
        time=time,
        gti_star=day.live.gti_star[ticks.sample],
        event_before=count_within(_event_times(day.live, detection), time - HORIZON, time) > 0,
        event_ahead=count_within(final, time, time + HORIZON) > 0,
        verified=ticks.forecast & (count_within(good, time, time + HORIZON) >= 0.8 * expected),
        event_times=final,
    )


def count_within(times: Times, after: Times, until: Times) -> Times:
    """How many of the rising `times` lie in each interval (after, until]."""
    return np.searchsorted(times, until, "right") - np.searchsorted(times, after, "right")


def _event_times(samples: Samples, detection: Detection) -> Times:
    return samples.time[in_event(samples.gti, samples.sky, samples.quality, detection)]
