"""Any table with a time in it. Most other readers start from what this one finds."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from sunsurge.config.files import Files
from sunsurge.config.sensor import Label
from sunsurge.core.arrays import Floats
from sunsurge.core.errors import InputError
from sunsurge.io.columns import words
from sunsurge.io.head import HEAD_LINES, Head, kind
from sunsurge.io.layout import Clock, Column, Layout
from sunsurge.io.numbers import to_number
from sunsurge.io.readers.header import find_header, first_data_row, holds_values
from sunsurge.io.readers.titles import read_titles
from sunsurge.io.time_columns import find_clock, zone_named
from sunsurge.io.units import find_unit

_WAVELENGTH = re.compile(r"(?:[a-zλ_ ]{0,12})(\d+(?:[.,]\d+)?) ?(nm|[uµμ]m)?(?: ?[(\[].*)?", re.I)
_FEWEST_WAVELENGTHS = 20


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
    start = first_data_row(head.rows) if start is None else start
    data = [row for row in head.rows[start:] if holds_values(row)]
    if not data:
        raise NoRowsError(
            f"No row with a time and a number is among its first {HEAD_LINES} lines. "
            "Give a table of readings, as text or xlsx."
        )
    above = start
    if names is None:
        above, start, names, units = find_header(head, start)
    width = _width(data, names)
    shown = [name or f"column {n + 1}" for n, name in enumerate(_padded(names, width))]
    columns = [
        Column(name, n, unit)
        for n, (name, unit) in enumerate(zip(shown, _padded(units, width), strict=True))
    ]
    cells = list(zip(*(_padded(row, width) for row in data), strict=True))
    try:
        clock = clock or find_clock([each.name for each in columns], cells, files.time_column)
    except InputError as error:
        # One row of numbers may be a header whose data are yet to come.
        raise (NoRowsError(error) if len(data) == 1 else error) from None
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
