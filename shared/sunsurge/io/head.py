"""The first lines of a file, cut into cells."""

from dataclasses import dataclass, replace
from functools import cached_property

from sunsurge.core.errors import InputError
from sunsurge.io.layout import Dialect
from sunsurge.io.numbers import decimal_mark, is_missing, is_number
from sunsurge.io.stamps import kind_of
from sunsurge.io.text import encoding_of

MAX_COLUMNS = 10_000
HEAD_LINES = 500
_HEAD_CELLS = 30_000
_DELIMITERS = ";\t|,"
BLANK = " \t\r\0\x1a\ufeff\xa0"


@dataclass(frozen=True)
class Head:
    lines: list[str]
    dialect: Dialect

    @classmethod
    def of(cls, block: bytes) -> "Head":
        """From whole lines at the start of a file."""
        block = b"\n".join(block.split(b"\n", HEAD_LINES)[:-1])
        encoding = encoding_of(block)
        text = block.removeprefix(b"\xef\xbb\xbf").decode(encoding, "replace")
        lines = [line.strip("\r\0\x1a\ufeff") for line in text.split("\n")]
        widest = max(line.count(mark) for line in lines for mark in _DELIMITERS)
        lines = lines[: max(40, _HEAD_CELLS // (widest + 1))]
        _require_few_columns(widest + 1)
        dialect = Dialect(encoding, _delimiter(lines[-40:]))
        rows = cls(lines, dialect).rows
        _require_few_columns(max(map(len, rows)))
        decimal = decimal_mark(
            cell for row in rows[len(rows) // 2 :] for cell in row[:: len(row) // 50 + 1]
        )
        if decimal is None and dialect.delimiter == ",":
            decimal = "."
        return cls(lines, replace(dialect, decimal=decimal))

    @cached_property
    def rows(self) -> list[list[str]]:
        return [[cell.strip(BLANK) for cell in self.dialect.split(line)] for line in self.lines]

    def find(self, first_cell: str) -> int | None:
        """The index of the first row that starts with this cell, in any case."""
        starts = (row[0].lower() if row else "" for row in self.rows)
        return next((n for n, cell in enumerate(starts) if cell == first_cell.lower()), None)


def kind(cell: str) -> str:
    """One of missing, number, date, time and text."""
    if is_number(cell):
        return "number"
    return "missing" if is_missing(cell) else kind_of(cell) or "text"


def _delimiter(lines: list[str]) -> str:
    """The first mark that cuts about as many lines into values as any other does."""

    def rows_of_values(delimiter: str) -> int:
        rows = (Dialect("", delimiter).split(line)[:50] for line in lines)
        kinds = ([kind(cell.strip(BLANK)) for cell in row] for row in rows)
        return sum(len(row) - row.count("text") >= 2 and {*row} != {"missing"} for row in kinds)

    counts = {delimiter: rows_of_values(delimiter) for delimiter in _DELIMITERS + " "}
    if not (most := max(counts.values())):
        return ","
    return next(delimiter for delimiter, count in counts.items() if count >= 0.6 * most)


def _require_few_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise InputError(f"It has {count} columns, over the limit of {MAX_COLUMNS}. Split it.")
