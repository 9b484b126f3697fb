"""Rolling statistics over the last minute and the last ten, given as each minute closes."""

import msgspec
import numpy as np

from sunsurge.arrays import Floats
from sunsurge.config.sensor import Sensor
from sunsurge.messages.observation import Samples, Sky, Windows
from sunsurge.times import MINUTE, SECOND

LONG_MINUTES = 10

# The rows of a block of samples, and of a block of closed minutes.
_TIME, _QUALITY, _GTI, _GTI_STAR, _K_STAR, _SKY, _APE = _SAMPLE_ROWS = range(7)
_MINUTE, _SUMS, _PEAKS = 0, slice(1, 9), slice(9, 12)
_MINUTE_ROWS = 12


class WindowState(msgspec.Struct):
    open: Floats = msgspec.field(default_factory=lambda: np.full(len(_SAMPLE_ROWS), np.nan))
    """The samples of the open minute, after the one sample before them."""
    recent: Floats = msgspec.field(
        default_factory=lambda: np.full((_MINUTE_ROWS, LONG_MINUTES - 1), -np.inf)
    )

    def __post_init__(self) -> None:
        self.open = self.open.reshape(len(_SAMPLE_ROWS), -1)
        self.recent = self.recent.reshape(_MINUTE_ROWS, -1)


def roll(state: WindowState, samples: Samples, sensor: Sensor) -> dict[int, Windows]:
    """Take in samples, and give the windows that end at each minute that they close.

    A minute is summed only once it is whole, so its sums do not depend on the framing.
    """
    ape = samples.extra["ape"] if "ape" in samples.extra else samples.poa * np.nan
    columns = (samples.quality, samples.gti, samples.gti_star, samples.k_star, samples.sky, ape)
    block = np.concatenate((state.open, np.array((samples.time, *columns), np.float64)), axis=1)
    middle = sensor.to_middle
    if (block[_TIME, 1] + middle) // MINUTE == (block[_TIME, -1] + middle) // MINUTE:
        state.open = block
        return {}

    minute = (block[_TIME, 1:].astype(np.int64) + middle) // MINUTE
    starts = np.append(0, (minute[1:] != minute[:-1]).nonzero()[0] + 1)
    state.open = block[:, starts[-1] :].copy()
    closed = np.vstack(
        (minute[starts[:-1]], *_reduce(block[:, : starts[-1] + 1], starts[:-1], sensor))
    )
    history = np.concatenate((state.recent, closed), axis=1)
    state.recent = history[:, 1 - LONG_MINUTES :].copy()
    return {
        1: _windows(closed[_MINUTE], closed[_SUMS], closed[_PEAKS]),
        LONG_MINUTES: _windows(closed[_MINUTE], *_combine(history)),
    }


def _reduce(block: Floats, starts: np.ndarray, sensor: Sensor) -> tuple[Floats, Floats]:
    """The sums and the peaks of each minute. The block's first sample only serves the ramp."""
    gti = np.where(block[_QUALITY] == 0, block[_GTI], np.nan)
    elapsed = block[_TIME, 1:] - block[_TIME, :-1]
    ramp = np.abs(gti[1:] - gti[:-1]) * SECOND / elapsed
    ramp[elapsed > sensor.longest_step] = np.nan
    gti, block = gti[1:], block[:, 1:]
    good, has_k = block[_QUALITY] == 0, block[_SKY] != 0
    has_ape = good & ~np.isnan(block[_APE])
    summed = (
        good,
        np.where(good, gti, 0),
        np.where(good, block[_GTI_STAR], 0),
        has_k,
        np.where(has_k, block[_K_STAR], 0),
        block[_SKY] == Sky.OVERIRRADIANCE.value,
        has_ape,
        np.where(has_ape, block[_APE], 0),
    )
    peaked = (gti, np.where(has_k, block[_K_STAR], np.nan), ramp)
    return (
        np.array([np.add.reduceat(each, starts, dtype=np.float64) for each in summed]),
        np.array([np.fmax.reduceat(each, starts) for each in peaked]),
    )


def _combine(history: Floats) -> tuple[Floats, Floats]:
    """The sums and the peaks over the ten minutes up to each new minute."""
    count = history.shape[1] - (LONG_MINUTES - 1)
    spans = history[:, np.arange(LONG_MINUTES)[:, None] + np.arange(count)]
    inside = spans[_MINUTE] > spans[_MINUTE, -1] - LONG_MINUTES
    sums = np.where(inside, spans[_SUMS], 0).cumsum(axis=1)[:, -1]
    return sums, np.fmax.reduce(np.where(inside, spans[_PEAKS], np.nan), axis=1)


def _windows(minute: Floats, sums: Floats, peaks: Floats) -> Windows:
    _, gti, gti_star, _, k_star, oi, _, ape = sums
    samples, _, _, with_k_star, _, _, with_ape, _ = np.where(sums > 0, sums, np.nan)
    return Windows(
        end=(minute.astype(np.int64) + 1) * MINUTE,
        count=sums[0],
        gti_mean=gti / samples,
        gti_peak=peaks[0],
        gti_star_mean=gti_star / samples,
        k_star_mean=k_star / with_k_star,
        k_star_peak=peaks[1],
        ape_mean=ape / with_ape,
        ramp=peaks[2],
        oi_share=oi / with_k_star,
    )
