"""What one pass over sorted readings shows: their span, step, gaps and outline."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from sunsurge.core.arrays import Floats, Times
from sunsurge.core.times import MINUTE
from sunsurge.io.steps import usual_step
from sunsurge.messages.frame import Frame, Spectra

OUTLINE_STEP = 10 * MINUTE
_OUTLINED_CHANNELS = 16
_BAND = (350, 1050)
_SHARE_IN_BAND = 0.76


@dataclass
class Survey:
    rows: int = 0
    first: int = 0
    last: int = 0
    spans: Counter[int] = field(default_factory=Counter)
    """How often each number of milliseconds lies between two rows."""
    longest: tuple[int, int] = (0, 0)
    """The longest of those, and the time at which it starts."""
    missing: Counter[str] = field(default_factory=Counter)
    peak: dict[str, float] = field(default_factory=dict)
    """By channel. A spectrum counts as a rough GTI."""
    _outlines: dict[str, list[tuple[Times, Floats]]] = field(default_factory=dict)

    @classmethod
    def of(cls, frames: Iterable[Frame]) -> "Survey":
        survey = cls()
        for frame in frames:
            survey._add_times(frame.time)
            survey._add_values(frame)
        return survey

    @property
    def step(self) -> int:
        spans = np.array(sorted(self.spans.items()), np.int64).reshape(-1, 2)
        return usual_step(spans[:, 0], spans[:, 1])

    def gaps(self, step: int) -> int:
        return sum(count for span, count in self.spans.items() if span > step * 3 // 2)

    def outline(self, channel: str) -> tuple[Times, Floats] | None:
        """Mean times and values over each `OUTLINE_STEP` that has most of its values."""
        if channel not in self._outlines:
            return None
        time, values = map(np.concatenate, zip(*self._outlines[channel], strict=True))
        return time[~np.isnan(values)], values[~np.isnan(values)]

    def _add_times(self, time: Times) -> None:
        starts = np.r_[self.last, time[:-1]] if self.rows else time[:-1]
        spans = time[len(time) - len(starts) :] - starts
        if spans.size:
            usual = spans == spans[0]
            self.spans[int(spans[0])] += int(usual.sum())
            self.spans.update(spans[~usual].tolist())
            widest = spans.argmax()
            if spans[widest] > self.longest[0]:
                self.longest = int(spans[widest]), int(starts[widest])
        self.first = self.first if self.rows else int(time[0])
        self.last, self.rows = int(time[-1]), self.rows + len(time)

    def _add_values(self, frame: Frame) -> None:
        time = frame.time
        slot = time // OUTLINE_STEP
        starts = np.flatnonzero(np.r_[True, slot[1:] != slot[:-1]])
        sizes = np.diff(starts, append=len(time))
        middles = (time[starts] + time[starts + sizes - 1]) // 2
        channels = {name: _rough_gti(each) for name, each in frame.spectra.items()} | frame.values
        for n, (name, values) in enumerate(channels.items()):
            absent = np.isnan(values)
            self.missing[name] += int(absent.sum())
            self.peak[name] = float(np.fmax.reduce(values, initial=self.peak.get(name, np.nan)))
            if n < _OUTLINED_CHANNELS:
                known = np.where(absent, 0, values) if absent.any() else values
                counts = sizes - (np.add.reduceat(absent, starts, dtype=int) if absent.any() else 0)
                means = np.add.reduceat(known, starts) / np.where(
                    2 * counts > sizes, counts, np.nan
                )
                self._outlines.setdefault(name, []).append((middles, means))


def _rough_gti(spectra: Spectra) -> Floats:
    inside = (spectra.wavelength >= _BAND[0]) & (spectra.wavelength <= _BAND[1])
    in_band = np.trapezoid(spectra.values[:, inside], spectra.wavelength[inside])
    return np.asarray(in_band, np.float64) / _SHARE_IN_BAND
