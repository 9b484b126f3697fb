"""One file, with its format recognised."""

import contextlib
import datetime as dt
import functools
import io
import tempfile
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from sunsurge.config.site import DateOrder, Files
from sunsurge.core.arrays import Integers
from sunsurge.core.errors import InputError
from sunsurge.io import text
from sunsurge.io.cells import Head
from sunsurge.io.layout import Layout, Transcript
from sunsurge.io.parser import Cursor, Parser, Skips
from sunsurge.io.readers import TRANSCRIBERS, detect
from sunsurge.io.timestamps import usual_step

HEAD_BYTES = 2 * text.MAX_LINE_BYTES
_SAMPLE_BYTES = 30_000
_NOT_TABLES = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook",
    b"PAR1": "a Parquet file",
    b"\x89HDF": "an HDF5 or NetCDF file",
    b"CDF\x01": "a NetCDF file",
    b"%PDF": "a PDF",
    b'"TOB': "a binary Campbell file",
}


_IN_MEMORY_BYTES = 16_000_000


@dataclass(frozen=True)
class File:
    name: str
    layout: Layout
    size: int
    """Bytes, as stored."""
    open: Callable[[], contextlib.AbstractContextManager[IO[bytes]]]
    """Gives the lines that `layout` describes."""

    @classmethod
    def of(
        cls,
        name: str,
        opener: Callable[[], contextlib.AbstractContextManager[IO[bytes]]],
        files: Files,
    ) -> "File":
        transcripts: list[Transcript] = []
        with opener() as source:
            for matches, transcribe in TRANSCRIBERS:
                if matches(_start(source)):
                    transcripts.append(transcribe(source, files))
                    source = transcripts[-1].lines
            layout = detect(Head.of(_first_lines(source)), files)
            size = source.seek(0, 2)
        for each in reversed(transcripts):
            known = [name for name in (layout.format, each.format) if name and name != "table"]
            layout = replace(
                layout,
                format=" in ".join(known),
                header=each.header or layout.header,
                notes=(*layout.notes, *each.notes),
            )
        if transcripts:
            return cls(name, layout, size, lambda: contextlib.nullcontext(source))
        return cls(name, layout, size, opener)

    def blocks(self, size: int = text.BLOCK_BYTES) -> Iterator[tuple[bytes, int]]:
        """Runs of whole lines, each with how many of the stored bytes have been read."""
        with self.open() as source:
            for block in text.blocks(source, size):
                yield block, source.tell()

    def open_dates(self, arrow: bool = True) -> Integers:
        """The distinct dates in the whole file whose order is open, if it starts with any."""
        parser, line = Parser(self.layout, (), dt.UTC, None, arrow=arrow), 1
        found = [replace(parser, arrow=False).open_dates(self._sample(), Cursor())]
        if found[0].size:
            for block, _ in self.blocks():
                found.append(parser.open_dates(block, Cursor(line)))
                line += text.count_lines(block)
        return np.unique(np.concatenate(found))

    def step(self, order: DateOrder | None) -> int:
        """Milliseconds between the first rows: negative if they run backwards, 0 if unknown."""
        if self.layout.header.step:
            return round(self.layout.header.step * 1000)
        rows, _ = Parser(self.layout, (), dt.UTC, order).parse(self._sample(), Cursor(), Skips())
        spans = np.diff(np.unique(rows.time)).astype(np.int64)
        size = usual_step(*np.unique(spans, return_counts=True))
        return -size if np.sign(np.diff(rows.time)).sum() < 0 else size

    def _sample(self) -> bytes:
        sample = b""
        for block, _ in self.blocks(_SAMPLE_BYTES):
            sample += block
            if sample.count(b"\n") > self.layout.first_line + 20:
                break
        return sample


@contextlib.contextmanager
def naming(name: str) -> Iterator[None]:
    """Put the file's name in front of any message about it."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{name}: ", error) from None
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}.") from None


def needs_transcribing(start: bytes) -> bool:
    return any(matches(start) for matches, _ in TRANSCRIBERS)


def _start(source: IO[bytes]) -> bytes:
    source.seek(0)
    raw = source.read(HEAD_BYTES)
    for mark, what in _NOT_TABLES.items():
        if raw.startswith(mark):
            raise InputError(f"It is {what}. Save or convert it as CSV, TOA5 or xlsx.")
    return raw if raw.startswith(b"PK") else next(text.chunks(source, HEAD_BYTES))


def _first_lines(source: IO[bytes]) -> bytes:
    return next(text.blocks(source, HEAD_BYTES), b"\n")


class Shelf:
    """Files with the same columns share one description, and transcripts go to one spool."""

    def __init__(self) -> None:
        self._layouts: dict[object, Layout] = {}
        self._spool = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._spool.close)

    def put(self, file: File) -> File:
        own = file.layout
        if own.wavelength is None:
            return file
        first = self._layouts.setdefault((own.columns, own.names, own.preamble), own)
        layout = replace(
            own,
            columns=first.columns,
            names=first.names,
            wavelength=first.wavelength,
            preamble=first.preamble,
        )
        with file.open() as source:
            if not isinstance(source, io.BytesIO):
                return replace(file, layout=layout)
            start = self._spool.seek(0, io.SEEK_END)
            size = self._spool.write(source.getvalue())
        return replace(file, layout=layout, open=functools.partial(self._take, start, size))

    def _take(self, start: int, size: int) -> io.BytesIO:
        self._spool.seek(start)
        return io.BytesIO(self._spool.read(size))
