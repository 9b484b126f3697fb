"""Rolling statistics over the last minute and the last ten, given as each minute closes."""

import msgspec
import numpy as np

from sunsurge.config.site import Sensor
from sunsurge.core.arrays import Floats, Integers, Mask
from sunsurge.core.channels import APE
from sunsurge.core.times import MINUTE, SECOND
from sunsurge.messages.observation import Samples, Sky, Windows

LONG_MINUTES = 10

# The rows of a block of samples, where only spectra have APE, and of a block of closed minutes.
_TIME, _QUALITY, _GTI, _GTI_STAR, _K_STAR, _SKY, _APE = range(7)
_MINUTE, _SUMS, _PEAKS = 0, slice(1, 9), slice(9, 12)
_MINUTE_ROWS = 12


class WindowState(msgspec.Struct):
    """The samples of the open minute, and the sums of the nine closed minutes before it."""

    rows: int = 1
    open: Floats = msgspec.field(default_factory=lambda: np.empty(0))
    """The samples of the open minute, after the one sample before them."""
    recent: Floats = msgspec.field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        # Arrays are saved without their shape.
        self.open = self.open.reshape(self.rows, -1)
        self.recent = self.recent.reshape(_MINUTE_ROWS, -1)


def roll(state: WindowState, samples: Samples, sensor: Sensor) -> dict[int, Windows]:
    """Take in samples, and give the windows that end at each minute that they close.

    A minute is summed only once it is whole, so its sums do not depend on the framing.
    """
    block, middle = _extend(state, samples), sensor.to_middle
    first, last = (int(block.item(_TIME, row) + middle) // MINUTE for row in (1, -1))
    if first == last:
        state.open = block
        return {}

    time = block[_TIME, 1:]
    following = np.arange((samples.time.item(0) + middle) // MINUTE, last + 1) * MINUTE - middle
    edges = np.append(0, time.searchsorted(following))
    starts, end = edges[:-1][edges[1:] > edges[:-1]], edges.item(-1)
    state.open = block[:, end:].copy()

    closed = np.empty((_MINUTE_ROWS, len(starts)))
    closed[_MINUTE] = (time[starts] + middle) // MINUTE
    closed[_SUMS], closed[_PEAKS] = _reduce(block[:, : end + 1], starts, sensor)
    history = np.concatenate((state.recent, closed), axis=1)
    state.recent = history[:, 1 - LONG_MINUTES :].copy()
    return {
        1: _windows(closed[_MINUTE], closed[_SUMS], closed[_PEAKS]),
        LONG_MINUTES: _windows(closed[_MINUTE], *_combine(history, len(starts))),
    }


def _extend(state: WindowState, samples: Samples) -> Floats:
    """Give the open block with the new samples after it."""
    columns = [samples.time, samples.quality, samples.gti, samples.gti_star, samples.k_star]
    columns += [samples.sky, samples.extra[APE]] if APE in samples.extra else [samples.sky]
    if state.rows != len(columns):
        state.rows, state.open = len(columns), np.full((len(columns), 1), np.nan)
    held = state.open.shape[1]
    block = np.empty((state.rows, held + len(samples.time)))
    block[:, :held] = state.open
    for row, column in enumerate(columns):
        block[row, held:] = column
    return block


def _reduce(block: Floats, starts: Integers, sensor: Sensor) -> tuple[Floats, list[Floats]]:
    """Give the sums and the peaks of each minute. The block's first sample only serves the ramp."""
    good = block[_QUALITY] == 0
    gti = _only(good, block[_GTI], np.nan)
    elapsed = block[_TIME, 1:] - block[_TIME, :-1]
    ramp = _only(elapsed <= sensor.longest_step, np.abs(gti[1:] - gti[:-1]) / elapsed, np.nan)
    good, gti, block = good[1:], gti[1:], block[:, 1:]
    has_k = block[_SKY] != 0
    summed = [
        good,
        _only(good, gti, 0),
        _only(good, block[_GTI_STAR], 0),
        has_k,
        _only(has_k, block[_K_STAR], 0),
        block[_SKY] == Sky.OVERIRRADIANCE.value,
    ]
    if len(block) > _APE:
        has_ape = good & ~np.isnan(block[_APE])
        summed += [has_ape, _only(has_ape, block[_APE], 0)]
    sums = np.zeros((_SUMS.stop - _SUMS.start, len(starts)))
    for row, column in enumerate(summed):
        sums[row] = np.add.reduceat(
            column, starts, dtype=np.int32 if column.dtype == bool else None
        )
    peaked = (gti, _only(has_k, block[_K_STAR], np.nan), ramp)
    peaks = [np.fmax.reduceat(column, starts) for column in peaked]
    peaks[-1] *= SECOND
    return sums, peaks


def _only(wanted: Mask, values: Floats, otherwise: float) -> Floats:
    return values if wanted.all() else np.where(wanted, values, otherwise)


def _combine(history: Floats, count: int) -> tuple[Floats, Floats]:
    """Give the sums and the peaks over the ten minutes up to each of the last `count`."""
    minute = history[_MINUTE]
    # `reduceat` takes each first and stop as a pair, and needs a column after the last stop.
    spans = np.empty((count, 2), np.int64)
    spans[:, 0] = minute.searchsorted(minute[-count:] - LONG_MINUTES, "right")
    spans[:, 1] = np.arange(len(minute) - count, len(minute)) + 1
    padded = np.concatenate((history, history[:, -1:]), axis=1)
    sums = np.add.reduceat(padded[_SUMS], spans.ravel(), axis=1)
    return sums[:, ::2], np.fmax.reduceat(padded[_PEAKS], spans.ravel(), axis=1)[:, ::2]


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
