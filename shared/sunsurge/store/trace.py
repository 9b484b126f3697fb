"""Samples thinned for a chart. Each bin keeps its lowest and highest value, so no peak is lost."""

from collections.abc import Sequence

import msgspec
import numpy as np

from sunsurge.core.arrays import Codes, Floats, Integers, Times
from sunsurge.core.channels import APE, DC_POWER, FUSE_LOAD, INPUT_CURRENT, RISK
from sunsurge.core.times import MINUTE
from sunsurge.messages.frame import Rows
from sunsurge.messages.observation import Quality, Samples

OVERVIEW_BIN = 10 * MINUTE
"""The width of the bins that the archive keeps of each finished day."""

_EXTRA = (APE, RISK, FUSE_LOAD, INPUT_CURRENT, DC_POWER)


class Trace(msgspec.Struct):
    """One row for each bin that has a sample. NaN means that none of them has that value.

    `gti` is of the good samples, and `gti_flagged` of the others.
    """

    time: Times
    """The stamp of the bin's highest sample, a good one if there is any."""
    sky: Codes
    """That sample's class."""
    quality: Codes
    """The highest flag in the bin."""
    low: dict[str, Floats]
    high: dict[str, Floats]

    @classmethod
    def of(cls, samples: Samples) -> "Trace":
        """Make a trace in which each sample is a bin of its own."""
        good = samples.quality == Quality.GOOD
        columns = {
            "gti": np.where(good, samples.gti, np.nan),
            "gti_flagged": np.where(good, np.nan, samples.gti),
            "gti_star": samples.gti_star,
            "k_star": np.where(good, samples.k_star, np.nan),
        }
        for name in _EXTRA:
            if name in samples.extra:
                columns[name] = np.where(good, samples.extra[name], np.nan)
        return cls(samples.time, samples.sky, samples.quality, columns, columns)

    @classmethod
    def join(cls, parts: Sequence["Trace"]) -> "Trace":
        """Join traces in rising time. They may overlap, and lack each other's columns."""
        names = dict.fromkeys(name for part in parts for name in part.high)

        def joined(sides: list[dict[str, Floats]], name: str) -> Floats:
            return np.concatenate(
                [side[name] if name in side else side["gti"] * np.nan for side in sides]
            )

        lows, highs = [part.low for part in parts], [part.high for part in parts]
        whole = cls(
            np.concatenate([np.empty(0, np.int64), *(part.time for part in parts)]),
            np.concatenate([np.empty(0, np.uint8), *(part.sky for part in parts)]),
            np.concatenate([np.empty(0, np.uint8), *(part.quality for part in parts)]),
            {name: joined(lows, name) for name in names},
            {name: joined(highs, name) for name in names},
        )
        in_order = (whole.time[1:] >= whole.time[:-1]).all()
        return whole if in_order else whole.take(whole.time.argsort(kind="stable"))

    def take(self, rows: Rows) -> "Trace":
        return Trace(
            self.time[rows],
            self.sky[rows],
            self.quality[rows],
            {name: column[rows] for name, column in self.low.items()},
            {name: column[rows] for name, column in self.high.items()},
        )

    def thin(self, width: int) -> "Trace":
        """Reduce to bins of `width` milliseconds, counted from 1970.

        Thinning to one width and then to a multiple of it is the same as thinning once.
        """
        if not len(self.time):
            return self
        bins = self.time // width
        starts = np.append(0, (bins[1:] != bins[:-1]).nonzero()[0] + 1)
        high = {name: np.fmax.reduceat(column, starts) for name, column in self.high.items()}
        low = {name: np.fmin.reduceat(column, starts) for name, column in self.low.items()}
        peaks = _first_equal(self.high["gti"], high["gti"], starts)
        flagged = _first_equal(self.high["gti_flagged"], high["gti_flagged"], starts)
        rows = np.where(peaks >= 0, peaks, np.where(flagged >= 0, flagged, starts))
        quality = np.maximum.reduceat(self.quality, starts)
        return Trace(self.time[rows], self.sky[rows], quality, low, high)


def _first_equal(values: Floats, wanted: Floats, starts: Integers) -> Integers:
    """Return the first row of each bin that holds the bin's wanted value, or -1."""
    count = len(values)
    equal = values == wanted.repeat(np.diff(starts, append=count))
    first = np.minimum.reduceat(np.where(equal, np.arange(count), count), starts)
    return np.where(first < count, first, -1)
