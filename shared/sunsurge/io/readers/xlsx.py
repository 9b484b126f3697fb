"""Excel workbooks. A sheet is written out as CSV, row for line, and read like any other."""

import datetime as dt
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import IO, Any

from sunsurge.config.site import Files
from sunsurge.core.errors import InputError, Option, UserMessage
from sunsurge.io.cells import HEAD_LINES, kind
from sunsurge.io.columns import listed
from sunsurge.io.layout import Transcript

MAX_UNPACKED_BYTES = 2_000_000_000
_ROUNDING = dt.timedelta(milliseconds=5)


def is_xlsx(start: bytes) -> bool:
    return start.startswith(b"PK\x03\x04")


def transcribe_xlsx(file: IO[bytes], files: Files) -> Transcript:
    try:
        with warnings.catch_warnings(action="ignore"):
            return _transcribe(file, files.sheet)
    except InputError:
        raise
    except Exception:  # noqa: BLE001 (openpyxl raises whatever a damaged part leads to)
        raise InputError(
            "It is a zip archive, but not a whole xlsx workbook. Unpack it, or save it as xlsx."
        ) from None


def _transcribe(file: IO[bytes], chosen: str | None) -> Transcript:
    import openpyxl

    if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > MAX_UNPACKED_BYTES:
        raise InputError(f"It unpacks to over {MAX_UNPACKED_BYTES} bytes. Save it as CSV.")
    book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    if chosen is None:
        sheets = sorted(filter(_values, book.worksheets), key=lambda each: _values(each) < 10)
    else:
        sheets = [each for each in book.worksheets if each.title.lower() == chosen.strip().lower()]
    if not sheets:
        wanted = "with a table of readings" if chosen is None else repr(chosen)
        raise InputError(f"It has no sheet {wanted}. Its sheets: {listed(book.sheetnames)}.")
    lines = tempfile.SpooledTemporaryFile(max_size=16_000_000)  # noqa: SIM115
    for row in _rows(sheets[0]):
        lines.write("\t".join(row).encode(errors="replace") + b"\n")
    others = listed(each.title for each in sheets[1:])
    note = UserMessage(
        f"Read the sheet {sheets[0].title!r}. Choose {others} with ", Option("sheet"), "."
    )
    return Transcript(lines, "xlsx", notes=(note,) if sheets[1:] else ())


def _values(sheet: Any) -> int:
    """How many of the sheet's first rows hold a number and another value."""
    kinds = ([kind(cell) for cell in row[:50]] for row in islice(_rows(sheet), HEAD_LINES))
    return sum("number" in row and row.count("number") + row.count("date") > 1 for row in kinds)


def _rows(sheet: Any) -> Iterator[list[str]]:
    """Padded to the widest row so far, since a sheet stores no empty cell at a row's end."""
    sheet.reset_dimensions()
    width = 0
    for row in sheet.iter_rows(values_only=True):
        width = max(width, len(row))
        yield [*map(_text, row), *[""] * (width - len(row))]


def _text(value: object) -> str:
    if isinstance(value, dt.timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if isinstance(value, dt.datetime):
        # A fraction of a day is seldom a whole second exactly.
        later = value + _ROUNDING
        near = later.microsecond <= 2 * _ROUNDING.microseconds
        return (later.replace(microsecond=0) if near else value).isoformat(" ")
    if isinstance(value, float):
        # The exponent says that the point is a decimal one, whatever the digits around it.
        return f"{value!r}e0" if repr(value)[-4:-3] == "." else repr(value)
    return "" if value is None else " ".join(str(value).replace('"', "").split())
