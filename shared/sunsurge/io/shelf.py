"""Keeping thousands of opened files in little memory, such as a year of hourly EKO exports."""

import functools
import io
import tempfile
import weakref
from dataclasses import replace

from sunsurge.io.file import File
from sunsurge.io.layout import Layout

_IN_MEMORY_BYTES = 16_000_000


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
