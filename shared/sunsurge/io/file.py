"""Opening one file: converting it to lines if need be, and recognising its format."""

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
from sunsurge.io.layout import Converted, Layout
from sunsurge.io.parser import Cursor, Parser, SkippedRows
from sunsurge.io.readers import CONVERTERS, detect
from sunsurge.io.timestamps import usual_step

HEAD_BYTES = 2 * text.MAX_LINE_BYTES
_SAMPLE_BYTES = 30_000
_UNSUPPORTED_SIGNATURES = {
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
    """A file whose format has been recognised. It holds no handle to the file on disk."""

    name: str
    layout: Layout
    size: int
    """The size in bytes, as stored or as converted."""
    open: Callable[[], contextlib.AbstractContextManager[IO[bytes]]]
    """Opens the lines that `layout` describes."""

    @classmethod
    def of(
        cls,
        name: str,
        opener: Callable[[], contextlib.AbstractContextManager[IO[bytes]]],
        files: Files,
    ) -> "File":
        """Recognise a file from its head. Raises `InputError` if no reader can use it."""
        conversions: list[Converted] = []
        with opener() as source:
            for matches, convert in CONVERTERS:
                if matches(_start(source)):
                    conversions.append(convert(source, files))
                    source = conversions[-1].lines
            layout = detect(Head.of(_first_lines(source)), files)
            size = source.seek(0, 2)
        for converted in reversed(conversions):
            known = [name for name in (layout.format, converted.format) if name and name != "table"]
            layout = replace(
                layout,
                format=" in ".join(known),
                header=converted.header or layout.header,
                notes=(*layout.notes, *converted.notes),
            )
        if conversions:
            return cls(name, layout, size, lambda: contextlib.nullcontext(source))
        return cls(name, layout, size, opener)

    def blocks(self, size: int = text.BLOCK_BYTES) -> Iterator[tuple[bytes, int]]:
        """Yield blocks of whole lines, each with how many stored bytes have been read so far."""
        with self.open() as source:
            for block in text.blocks(source, size):
                yield block, source.tell()

    def ambiguous_dates(self, arrow: bool = True) -> Integers:
        """Return the file's distinct dates whose order of day and month is not evident.

        This reads the whole file, but only if its first rows have such dates.
        """
        parser, line = Parser(self.layout, (), dt.UTC, None, arrow=arrow), 1
        found = [replace(parser, arrow=False).ambiguous_dates(self._sample(), Cursor())]
        if found[0].size:
            for block, _ in self.blocks():
                found.append(parser.ambiguous_dates(block, Cursor(line)))
                line += text.count_lines(block)
        return np.unique(np.concatenate(found))

    def step(self, order: DateOrder | None) -> int:
        """Return the first rows' step in milliseconds: negative if they descend, 0 if unknown."""
        if self.layout.header.step:
            return round(self.layout.header.step * 1000)
        rows, _ = Parser(self.layout, (), dt.UTC, order).parse(
            self._sample(), Cursor(), SkippedRows()
        )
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
def errors_naming(name: str) -> Iterator[None]:
    """Put a file's name before any error about it, and turn `OSError` into `InputError`."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{name}: ", error) from None
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}.") from None


def needs_converting(start: bytes) -> bool:
    """Tell from a file's first bytes whether it must be converted to a table of lines."""
    return any(matches(start) for matches, _ in CONVERTERS)


def _start(source: IO[bytes]) -> bytes:
    """Return the first bytes for the converters' tests, and refuse known binary formats."""
    source.seek(0)
    raw = source.read(HEAD_BYTES)
    for mark, what in _UNSUPPORTED_SIGNATURES.items():
        if raw.startswith(mark):
            raise InputError(f"It is {what}. Save or convert it as CSV, TOA5 or xlsx.")
    return raw if raw.startswith(b"PK") else next(text.chunks(source, HEAD_BYTES))


def _first_lines(source: IO[bytes]) -> bytes:
    return next(text.blocks(source, HEAD_BYTES), b"\n")


class LayoutCache:
    """Keeps thousands of files of spectra in little memory, such as a year of hourly exports.

    A layout of spectra has thousands of columns, so files with the same columns share them.
    Converted content moves from memory to one temporary file.
    """

    def __init__(self) -> None:
        self._layouts: dict[object, Layout] = {}
        self._spool = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._spool.close)

    def add(self, file: File) -> File:
        """Return an equivalent file that uses the shared columns and storage."""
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
        return replace(file, layout=layout, open=functools.partial(self._read_spooled, start, size))

    def _read_spooled(self, start: int, size: int) -> io.BytesIO:
        self._spool.seek(start)
        return io.BytesIO(self._spool.read(size))
