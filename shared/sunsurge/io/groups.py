"""Which of a station's channels share their times."""

import tempfile
import weakref
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sunsurge.core.arrays import Floats, Integers, Times
from sunsurge.core.channels import TEMP_AIR
from sunsurge.core.errors import InputError
from sunsurge.core.times import MINUTE, SECOND
from sunsurge.io.channels import Channel, to_frame
from sunsurge.io.parser import Reason, Rows, Skips
from sunsurge.io.timestamps import usual_step
from sunsurge.messages.frame import Frame, Spectra

_IN_MEMORY_BYTES = 4_000_000
_BUCKET_ROWS = 86_400
_BUCKET_VALUES = 2_000_000


OUTLINE_STEP = 10 * MINUTE
_OUTLINED_CHANNELS = 16
_BAND = (350, 1050)
_SHARE_IN_BAND = 0.76


class _Piece(NamedTuple):
    offset: int
    rows: int
    file: str


class Sorter:
    """Keeps rows in a temporary file, listed by the span of time that they fall in."""

    def __init__(self, width: int, step: int) -> None:
        """`width` values come in a row, about `step` milliseconds apart."""
        self._width = width
        self._span = (step or SECOND) * max(1, min(_BUCKET_ROWS, _BUCKET_VALUES // (width or 1)))
        self._buckets: dict[int, list[_Piece]] = defaultdict(list)
        self._store = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._store.close)

    def add(self, rows: Rows, file: str) -> None:
        if not len(rows.time):
            return
        buckets = rows.time // self._span
        if (buckets[1:] < buckets[:-1]).any():
            order = np.argsort(buckets, kind="stable")
            rows, buckets = rows.take(order), buckets[order]
        starts = [0, *(np.flatnonzero(buckets[1:] != buckets[:-1]) + 1).tolist()]
        for start, end in zip(starts, [*starts[1:], len(buckets)], strict=True):
            self._buckets[int(buckets[start])].append(
                _Piece(self._store.seek(0, 2), end - start, file)
            )
            for column in rows:
                self._store.write(np.ascontiguousarray(column[..., start:end]).data)

    def sorted(self, skips: Skips | None = None) -> Iterator[tuple[Times, Floats]]:
        """Times and values. Of rows with one time, each column keeps its first number."""
        for _, pieces in sorted(self._buckets.items()):
            loaded = [self._load(piece) for piece in pieces]
            time = np.concatenate([rows.time for rows in loaded])
            values = np.concatenate([rows.values for rows in loaded], axis=1)
            if (time[1:] <= time[:-1]).any():
                order = np.argsort(time, kind="stable")
                time, values, repeats = _merged(time[order], values[:, order])
                if skips is not None:
                    _report({why: order[at] for why, at in repeats.items()}, pieces, loaded, skips)
            yield time, values

    def _load(self, piece: _Piece) -> Rows:
        self._store.seek(piece.offset)
        table = np.frombuffer(self._store.read(8 * piece.rows * (2 + self._width)), np.int64)
        table = table.reshape(-1, piece.rows)
        return Rows(table[0], table[1], table[2:].view(np.float64))


def _merged(time: Times, values: Floats) -> tuple[Times, Floats, dict[Reason, Integers]]:
    first = np.r_[True, time[1:] != time[:-1]]
    later = np.flatnonzero(~first)
    into = (np.cumsum(first) - 1)[later]
    kept, others = values[:, first], values[:, later]
    column, row = (each[::-1] for each in np.nonzero(np.isnan(kept[:, into]) & ~np.isnan(others)))
    kept[column, into[row]] = others[column, row]
    differs = (~np.isclose(others, kept[:, into], rtol=1e-3, atol=1e-3) & ~np.isnan(others)).any(
        axis=0
    )
    return time[first], kept, {Reason.REPEAT: later[~differs], Reason.CONFLICT: later[differs]}


def _report(
    repeats: dict[Reason, Integers], pieces: list[_Piece], loaded: list[Rows], skips: Skips
) -> None:
    lines = np.concatenate([rows.lines for rows in loaded])
    owner = np.repeat(np.arange(len(pieces)), [piece.rows for piece in pieces])
    for reason, rows in repeats.items():
        for n in np.unique(owner[rows]).tolist():
            skips.add(reason, lines[rows[owner[rows] == n]], pieces[n].file)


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


@dataclass
class Group:
    """Channels that share their times, and each file's own. A file may lack the last of them."""

    channels: list[Channel]
    feeds: dict[str, list[Channel]]
    sorter: Sorter = field(init=False)
    survey: Survey = field(init=False)

    def frames(self, station: str, skips: Skips | None = None) -> Iterator[Frame]:
        for time, values in self.sorter.sorted(skips):
            yield to_frame(station, self.channels, time, values)


def group_channels(by_file: Mapping[str, Sequence[Channel]]) -> list[Group]:
    """Sensors that the same files hold form a group, with those files' air temperature last.

    A spectral sensor has a group for each grid of wavelengths.
    """
    sources: dict[tuple[str, bytes], dict[str, Channel]] = defaultdict(dict)
    for name, channels in by_file.items():
        for each in channels:
            grid = b"" if each.wavelength is None else each.wavelength.tobytes()
            sources[each.id, grid][name] = each
    air = sources.pop((TEMP_AIR, b""), {})

    together: dict[tuple[str, ...], list[dict[str, Channel]]] = defaultdict(list)
    for sensor in sources.values():
        together[tuple(sensor)].append(sensor)
    groups = []
    for names, sensors in together.items():
        feeds = {name: [each[name] for each in (*sensors, air) if name in each] for name in names}
        groups.append(Group(max(feeds.values(), key=len), feeds))
    return groups


def require_one_instrument(groups: Sequence[Group]) -> None:
    """A sensor's grid of wavelengths may change, as when it is calibrated, but not alternate."""
    for one, other in combinations(groups, 2):
        shared = {each.id for each in one.channels} & {each.id for each in other.channels}
        overlap = one.survey.first <= other.survey.last and other.survey.first <= one.survey.last
        if shared - {TEMP_AIR} and overlap:
            raise InputError(
                f"{next(iter(one.feeds))} and {next(iter(other.feeds))} have different wavelengths "
                "over the same period. Give the files of one instrument at a time."
            )
