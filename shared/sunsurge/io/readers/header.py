"""Where a table's titles end, which row names its columns, and where its data start."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sunsurge.core.errors import InputError
from sunsurge.io.head import Head, kind
from sunsurge.io.time_columns import is_timelike
from sunsurge.io.units import find_unit

_CELLS = 50
"""Of a row, that are looked at."""
_UNITS = re.compile(
    r"[(\[].*[)\]]|%|.{0,2}[CFK]|deg ?\w?|m/s|[mu]?V|hPa|mbar|mm|UTC.*|avg|smp", re.IGNORECASE
)


class HeaderRows(NamedTuple):
    top: int
    """The index of the row of names, above which are titles."""
    end: int
    """The index of the first row below the header."""
    names: list[str]
    units: list[str]


def holds_values(row: Sequence[str]) -> bool:
    kinds = _kinds(row)
    values = len(kinds) - kinds.count("text")
    return values >= 2 and values > kinds.count("missing") and not row[0].startswith("#")


def first_data_row(rows: Sequence[Sequence[str]]) -> int:
    """The index of the first row whose cells are of the kinds that most later rows have."""
    kinds = {n: _kinds(row) for n, row in enumerate(rows) if holds_values(row)}
    later = list(kinds.values())[len(kinds) // 2 :]
    usual = [
        Counter(row[place] for row in later if place < len(row)).most_common(1)[0][0]
        for place in range(int(np.median([len(row) for row in later] or 0)))
    ]
    anchor = next((usual.index(each) for each in ("date", "number") if each in usual), 0)
    for n, row in kinds.items():
        if len(row) > anchor and row[anchor] == usual[anchor] and 2 * len(row) >= len(usual):
            pairs = zip(usual, row, strict=False)
            if usual[anchor] == "date" or ("number", "text") not in pairs:
                return n
    return len(rows)


def find_header(head: Head, start: int) -> HeaderRows:
    """Looks upward from the first row of data, past rows of units and damaged rows of data."""
    first, end = head.rows[start], start
    units: list[str] = []
    for n in reversed(range(max(0, start - 8), start)):
        row = head.rows[n]
        if row and row[0].startswith("#"):
            row = [cell.strip() for cell in head.dialect.split(head.lines[n].lstrip("# "))]
        filled = [cell for cell in row if cell.strip("-=_ ")]
        if _is_damaged_data(filled, n):
            end = n if end == n + 1 else end
        elif filled and _are_units(filled) and n and any(head.rows[n - 1]):
            units = row if not units or find_unit(" ".join(filled)) else units
        elif 2 * len(filled) >= sum(map(bool, first)) and len(row) > 1:
            return HeaderRows(n, end, _aligned(head, row, start), units)
    return HeaderRows(end, end, units, [])


def _is_damaged_data(cells: Sequence[str], index: int) -> bool:
    """Numbers name columns only as rising wavelengths, or as the ids in a file's first row."""
    kinds = _kinds(cells)
    if "date" in kinds[:1]:
        return True
    if len(cells) < 2 or "text" in kinds[1:] or "number" not in kinds:
        return False
    ids = index == 0 and all(cell.isdigit() for cell in cells[1:])
    return not (ids or (len(cells) > 20 and len(set(cells)) == len(cells)))


def _are_units(cells: Sequence[str]) -> bool:
    def is_unit(cell: str) -> bool:
        unit = find_unit(cell)
        return len(cell) <= len(unit.text) + 3 if unit else bool(_UNITS.fullmatch(cell))

    return 2 * sum(map(is_unit, cells[:_CELLS])) >= len(cells[:_CELLS])


def _aligned(head: Head, names: list[str], start: int) -> list[str]:
    """The names, each above its column, where the rows have more fields than there are names."""
    first = head.rows[start]
    kinds = _kinds(first)
    if not any(first[len(names) :]):
        return names
    if head.dialect.delimiter == " " and kinds[:2] == ["date", "time"]:
        return [names[0], "time", *names[1:]]
    if "date" in kinds and len(first) == len(names) + 1:
        above = names[kinds.index("date") :][:1]
        if not any(not name or is_timelike(name) for name in above):
            return ["", *names]  # R writes no name for its column of row names.
    if head.dialect.delimiter == "," and not any("." in line for line in head.lines[start:]):
        raise InputError(
            f"Line {start + 1} has {len(first)} fields under {len(names)} names, as if decimal "
            "commas were not quoted. Save it with semicolons, or with decimal points."
        )
    return names


def _kinds(row: Sequence[str]) -> list[str]:
    return [kind(cell) for cell in row[:_CELLS]]
