"""Any table with a time in it. Most other readers start from what this one finds."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from sunsurge.arrays import Floats
from sunsurge.config.files import Files
from sunsurge.config.sensor import Label
from sunsurge.errors import InputError
from sunsurge.formats.columns import words
from sunsurge.formats.head import HEAD_LINES, Head, kind
from sunsurge.formats.layout import Clock, Column, Layout
from sunsurge.formats.numbers import to_number
from sunsurge.formats.readers.titles import read_titles
from sunsurge.formats.time_columns import find_clock, zone_named
from sunsurge.formats.units import find_unit

_WAVELENGTH = re.compile(r"(?:[a-zλ_ ]{0,12})(\d+(?:[.,]\d+)?) ?(nm|[uµμ]m)?(?: ?[(\[].*)?", re.I)
_FEWEST_WAVELENGTHS = 20
_UNITS = re.compile(
    r"[(\[].*[)\]]|%|.{0,2}[CFK]|deg ?\w?|m/s|[mu]?V|hPa|mbar|mm|UTC.*|avg|smp", re.I
)


class NoRowsError(InputError):
    """The file has no row of data, or none yet."""


def read(
    head: Head,
    files: Files,
    *,
    start: int | None = None,
    names: Sequence[str] | None = None,
    units: Sequence[str] = (),
    clock: Clock | None = None,
) -> Layout:
    """A reader that knows the index of the first data row, or the names, or the clock, says so."""
    start = _first_data_row(head.rows) if start is None else start
    data = [row for row in head.rows[start:] if _holds_values(row)]
    if not data:
        raise NoRowsError(
            f"No row with a time and a number is among its first {HEAD_LINES} lines. "
            "Give a table of readings, as text or xlsx."
        )
    above = start
    if names is None:
        above, names, units = _header(head, start, data[0])
    width = _width(data, names)
    shown = [name or f"column {n + 1}" for n, name in enumerate(_padded(names, width))]
    columns = [
        Column(name, n, unit)
        for n, (name, unit) in enumerate(zip(shown, _padded(units, width), strict=True))
    ]
    cells = list(zip(*(_padded(row, width) for row in data), strict=True))
    clock = clock or find_clock([each.name for each in columns], cells, files.time_column)
    when = " ".join(columns[place].title for place in clock.places.values() if place < width)
    columns = [
        each
        for each in columns
        if each.place not in clock.places.values() and _is_numeric(cells[each.place], names, each)
    ]
    wavelength, columns = _spectrum(columns)
    return Layout(
        format="table",
        dialect=head.dialect,
        first_line=start + 1,
        width=width,
        clock=clock,
        columns=tuple(columns),
        names=tuple(names),
        wavelength=wavelength,
        header=read_titles(head.lines[:above], zone=zone_named(when), label=_label(when)),
        preamble=frozenset(line.strip() for line in head.lines[:start]),
    )


def _holds_values(row: Sequence[str]) -> bool:
    kinds = [kind(cell) for cell in row[:50]]
    values = len(kinds) - kinds.count("text")
    return values >= 2 and values > kinds.count("missing") and not row[0].startswith("#")


def _first_data_row(rows: Sequence[Sequence[str]]) -> int:
    """The first row whose cells are of the kinds that most later rows have."""
    kinds = {
        n: [kind(cell) for cell in row[:50]] for n, row in enumerate(rows) if _holds_values(row)
    }
    later = list(kinds.values())[len(kinds) // 2 :]
    usual = [
        Counter(row[place] for row in later if place < len(row)).most_common(1)[0][0]
        for place in range(int(np.median([len(row) for row in later] or 0)))
    ]
    anchor = next((usual.index(each) for each in ("date", "number") if each in usual), 0)
    for n, row in kinds.items():
        pairs = list(zip(usual, row, strict=False))
        numbers = [found for expected, found in pairs if expected == "number"]
        fits = len(pairs) > anchor and row[anchor] == usual[anchor]
        if (
            fits
            and (usual[anchor] == "date" or "text" not in numbers)
            and 2 * len(row) >= len(usual)
        ):
            return n
    return len(rows)


def _header(head: Head, start: int, first: Sequence[str]) -> tuple[int, list[str], list[str]]:
    """The index of the row of names, its cells, and those of any row of units below it."""
    units: list[str] = []
    for n in reversed(range(max(0, start - 8), start)):
        row = list(head.rows[n])
        if row and row[0].startswith("#"):
            row = [cell.strip() for cell in head.dialect.split(head.lines[n].lstrip("# "))]
        filled = [cell for cell in row if cell.strip("-=_ ")]
        if not filled or any(kind(cell) == "date" for cell in filled[:50]):
            continue
        if _are_units(filled) and n and any(head.rows[n - 1]):
            units = row if not units or find_unit(" ".join(filled)) else units
        elif 2 * len(filled) >= sum(map(bool, first)) and len(row) > 1:
            kinds = [kind(cell) for cell in first[:2]]
            if (
                head.dialect.delimiter == " "
                and kinds == ["date", "time"]
                and len(row) < len(first)
            ):
                row.insert(1, "time")
            return n, row, units
    return start, units, []


def _are_units(cells: Sequence[str]) -> bool:
    def is_unit(cell: str) -> bool:
        unit = find_unit(cell)
        return len(cell) <= len(unit.text) + 3 if unit else bool(_UNITS.fullmatch(cell))

    return 2 * sum(map(is_unit, cells[:50])) >= len(cells[:50])


def _width(data: Sequence[Sequence[str]], names: Sequence[str]) -> int:
    """That of the header, unless most rows are longer."""
    usual = Counter(map(len, data)).most_common(1)[0][0]
    return max(usual, min(len(names), max(map(len, data))))


def _padded(row: Sequence[str], width: int) -> list[str]:
    return [*row[:width], *[""] * (width - len(row))]


def _is_numeric(cells: Sequence[str], names: Sequence[str], column: Column) -> bool:
    """A named column that has been empty so far may yet hold numbers."""
    named = column.place < len(names) and bool(names[column.place])
    if any(kind(cell) == "number" for cell in cells):
        return True
    return named and (
        find_unit(column.title) is not None or any(kind(c) == "missing" for c in cells)
    )


def _spectrum(columns: list[Column]) -> tuple[Floats | None, list[Column]]:
    """The wavelengths that name a spectrum's columns, and all columns with those first."""
    bins = {
        each: to_number(match[1]) for each in columns if (match := _WAVELENGTH.fullmatch(each.name))
    }
    in_nm = sum(each.name.endswith("nm") for each in bins)
    if len(bins) < _FEWEST_WAVELENGTHS and in_nm < max(2, len(columns)):
        return None, columns
    ordered = sorted(bins, key=bins.__getitem__)
    wavelength = np.array([bins[each] for each in ordered])
    if wavelength[-1] <= 5:
        wavelength = np.round(wavelength * 1000, 6)
    if wavelength[0] < 150 or wavelength[-1] > 5000:
        return None, columns
    return wavelength, ordered + [each for each in columns if each not in bins]


def _label(time_names: str) -> Label | None:
    found = set(words(time_names).split())
    if found & {"end", "ending"}:
        return "end"
    return "start" if found & {"start", "beginning"} else None
