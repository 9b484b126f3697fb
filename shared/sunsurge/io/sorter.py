"""Rows from any number of files, in any order, given back in rising time and bounded memory."""

import tempfile
import weakref
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sunsurge.core.arrays import Floats, Integers, Times
from sunsurge.core.times import SECOND
from sunsurge.io.parser import Rows
from sunsurge.io.skips import Reason, Skips

_IN_MEMORY_BYTES = 4_000_000
_BUCKET_ROWS = 86_400
_BUCKET_VALUES = 2_000_000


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
