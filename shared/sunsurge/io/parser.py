"""Runs of a file's lines as times and numbers. A run may start at any line."""

import datetime as dt
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from sunsurge.config.site import DateOrder
from sunsurge.core.arrays import Floats, Integers, Mask, Times
from sunsurge.core.errors import InputError, Option
from sunsurge.io.cells import BLANK, MISSING, to_numbers
from sunsurge.io.columns import find_unit
from sunsurge.io.layout import Column, Layout
from sunsurge.io.text import count_lines
from sunsurge.io.time_columns import TEXT_ROLES, wall_time
from sunsurge.io.timestamps import MAX_STAMP_BYTES, NONE, Texts, read_stamps, to_texts, to_utc

_WORTH_ARROW = 100_000
_UNITS_CHECKED = 256


_NULLS = sorted({spell(text) for text in MISSING for spell in (str, str.upper) if text.isascii()})


class NoZoneError(InputError):
    """Neither the file nor the user has said what zone its times are in."""


class Reason(Enum):
    FIELDS = "Skipped {} with too few or too many fields"
    TIME = "Skipped {} whose time cannot be read"
    NO_SUCH_TIME = (
        "Skipped {} in the hour that daylight saving leaves out (if the clock keeps standard "
        "time, give the zone as an offset such as UTC-7)"
    )
    REPEAT = "Skipped {} that came twice"
    CONFLICT = "Skipped {} with the time of an earlier row and other values"
    TEXT = "Read as missing the text that stands for a number in {}"
    COLUMN_GONE = "Read as missing a column that a later header no longer has, in {}"


class Skips:
    """For each reason, how many rows it struck and where the first is."""

    def __init__(self) -> None:
        self.counts: dict[Reason, int] = {}
        self._first: dict[Reason, tuple[str, int]] = {}

    def add(self, reason: Reason, lines: Sequence[int] | Integers, file: str = "") -> None:
        if len(lines):
            self.counts[reason] = self.counts.get(reason, 0) + len(lines)
            place = file, int(min(lines))
            self._first[reason] = min(place, self._first.get(reason, place))

    @property
    def rows(self) -> int:
        """How many rows were left out altogether."""
        kept = (Reason.TEXT, Reason.COLUMN_GONE)
        return sum(count for reason, count in self.counts.items() if reason not in kept)

    def sentences(self, name: str = "") -> list[str]:
        """`name` stands in for the file where none was recorded."""
        sentences = []
        for reason, count in self.counts.items():
            file, line = self._first[reason]
            rows, first = ("1 row", "at") if count == 1 else (f"{count} rows", "the first at")
            sentences.append(f"{reason.value.format(rows)}, {first} line {line} of {file or name}.")
        return sentences


class Cursor(msgspec.Struct, frozen=True):
    """All that one run of lines hands on to the next."""

    line: int = 1
    previous: int | None = None
    """The last time read, which tells the two passes of a repeated hour apart."""
    names: tuple[str, ...] | None = None
    """Of the columns, if a header further down has changed them."""


class Rows(NamedTuple):
    """In the file's order."""

    time: Times
    lines: Integers
    values: Floats
    """One row for each column asked for, as written."""

    def take(self, which: Integers | Mask) -> "Rows":
        return Rows(self.time[which], self.lines[which], self.values[:, which])


class Wanted(NamedTuple):
    """Places in a row of `width` fields."""

    width: int
    texts: Collection[int]
    numbers: Collection[int]


class Cells(NamedTuple):
    lines: Integers
    """Of each row, counted from 0 within the run."""
    texts: dict[int, Texts]
    numbers: dict[int, Floats]
    faults: dict[Reason, list[int]]


@dataclass(frozen=True)
class Parser:
    layout: Layout
    columns: Sequence[Column]
    zone: dt.tzinfo | None
    order: DateOrder | None
    step: int = 0
    """Milliseconds from one row to the next, if known; negative if time runs backwards."""
    name: str = ""
    arrow: bool = False

    def parse(self, block: bytes, cursor: Cursor, skips: Skips) -> tuple[Rows, Cursor]:
        """`block` holds whole lines, the first of which is `cursor.line`."""
        parts = [
            Rows(np.empty(0, np.int64), np.empty(0, np.int64), np.empty((len(self.columns), 0)))
        ]
        previous, at = cursor.previous, cursor
        for section, at in self._sections(block, cursor):
            if section:
                parts.append(self._rows(section, replace(at, previous=previous), skips))
                previous = int(parts[-1].time[-1]) if len(parts[-1].time) else previous
        columns = zip(*parts, strict=True)
        rows = parts[1] if len(parts) == 2 else Rows(*(np.concatenate(c, axis=-1) for c in columns))
        return rows, Cursor(cursor.line + count_lines(block), previous, at.names)

    def open_dates(self, block: bytes, cursor: Cursor) -> Integers:
        """The distinct dates in the block whose order is open."""
        dates = [np.empty(0, np.int64)]
        if (place := self.layout.clock.places.get("stamp")) is not None:
            for section, _ in self._sections(block, cursor):
                cells = self._cut(section, Wanted(self.layout.width, [place], []))
                dates.append(np.unique(read_stamps(cells.texts[place]).date))
        distinct = np.unique(np.concatenate(dates))
        return distinct[distinct < 0]

    def _sections(self, block: bytes, cursor: Cursor) -> Iterator[tuple[bytes, Cursor]]:
        """The lines of data, cut at each further header, with the cursor at each start."""
        if (above := self.layout.first_line - cursor.line) > 0:
            *titles, block = block.split(b"\n", above)
            cursor = replace(cursor, line=cursor.line + len(titles))
        dialect, names = self.layout.dialect, self.layout.names
        known = "".join(names[min(self.layout.clock.places.values()) :][:1])
        mark = known.encode(dialect.encoding, "replace")
        done = searched = 0
        # The search for one byte is far the quicker, and rows of numbers hold few letters.
        possible = known[:1].isalpha() and all(byte in block for byte in mark[:4])
        while possible and (found := block.find(mark, searched)) >= 0:
            start, searched = block.rfind(b"\n", 0, found) + 1, block.index(b"\n", found) + 1
            line = block[start:searched].decode(dialect.encoding, "replace").strip("\r\n\ufeff")
            row = tuple(cell.strip(BLANK) for cell in dialect.split(line))
            if all(names[n] in row for n in self.layout.clock.places.values() if n < len(names)):
                yield block[done:start], cursor
                line_after = cursor.line + block.count(b"\n", done, searched)
                cursor, done = Cursor(line_after, names=None if row == names else row), searched
        yield block[done:], cursor

    def _cut(self, block: bytes, wanted: Wanted) -> Cells:
        quick = self.arrow and len(block) > _WORTH_ARROW
        cells = cut_by_arrow(block, self.layout, wanted) if quick else None
        return cells or cut_by_line(block, self.layout, wanted)

    def _rows(self, block: bytes, cursor: Cursor, skips: Skips) -> Rows:
        clock, moved = self.layout.clock, self._moved(cursor.names)
        texts = {role: moved[n] for role, n in clock.places.items() if role in TEXT_ROLES}
        counts = {role: moved[n] for role, n in clock.places.items() if role not in TEXT_ROLES}
        fields = {n for each in self.columns for n in _places(each)}
        numbers = {*counts.values(), *(moved[n] for n in fields if n in moved)}
        self._require_same_units(block, cursor.line, moved)
        width = len(cursor.names) if cursor.names else self.layout.width
        cells = self._cut(block, Wanted(width, list(texts.values()), numbers))

        wall, offset = wall_time(
            clock,
            {role: read_stamps(cells.texts[place]) for role, place in texts.items()},
            {role: cells.numbers[place] for role, place in counts.items()},
            self.order,
        )
        time, lines = self._utc(wall, offset, cursor.previous), cells.lines + cursor.line
        values = np.full((len(self.columns), len(time)), np.nan)
        for row, column in zip(values, self.columns, strict=True):
            if all(n in moved for n in _places(column)):
                row[:] = _values(column, {n: cells.numbers[moved[n]] for n in _places(column)})

        good = time != NONE
        odd = np.array(cells.faults.get(Reason.TEXT, []), np.int64) + cursor.line
        for reason, struck in {
            Reason.FIELDS: [n + cursor.line for n in cells.faults.get(Reason.FIELDS, [])],
            Reason.TIME: lines[wall == NONE],
            Reason.NO_SUCH_TIME: lines[~good & (wall != NONE)],
            Reason.TEXT: odd[np.isin(odd, lines[good])] if odd.size else odd,
            Reason.COLUMN_GONE: [] if fields <= moved.keys() else lines[good],
        }.items():
            skips.add(reason, struck, self.name)
        rows = Rows(time, lines, values)
        return rows if good.all() else rows.take(good)

    def _require_same_units(self, block: bytes, line: int, moved: dict[int, int]) -> None:
        """A further header's row of units is the first line of its section."""
        dialect = self.layout.dialect
        row = dialect.split(block[: block.find(b"\n")].decode(dialect.encoding, "replace"))
        for column in self.columns[:_UNITS_CHECKED]:
            if (place := moved.get(column.place, len(row))) < len(row):
                before, now = find_unit(column.unit), find_unit(row[place])
                if before and now and before.factor != now.factor:
                    raise InputError(
                        f"Line {line} changes the unit of {column.name!r} from {before.text} to "
                        f"{now.text}. Split the file at that header."
                    )

    def _moved(self, names: tuple[str, ...] | None) -> dict[int, int]:
        """From a field's place under the first header to its place now."""
        if names is None:
            return {place: place for place in range(self.layout.width)}
        now = {name: place for place, name in reversed(list(enumerate(names)))}
        return {place: now[name] for place, name in enumerate(self.layout.names) if name in now}

    def _utc(self, wall: Times, offset: Integers, previous: int | None) -> Times:
        local = (offset == NONE) & (wall != NONE)
        if self.zone is not None and local.size and local.all():
            return to_utc(wall, self.zone, previous, self.step)
        time: Times = np.where((offset == NONE) | (wall == NONE), NONE, wall - offset)
        if local.any() and self.zone is not None:
            time[local] = to_utc(wall[local], self.zone, previous, self.step)
        elif 2 * local.sum() > (wall != NONE).sum():
            raise NoZoneError(
                "It does not state the time zone of its times. Add ",
                Option("tz"),
                " with the zone of the "
                "logger's clock, such as UTC, UTC-5 or America/Lima (`timezone` in a config).",
            )
        else:
            wall[local] = NONE
        return time


def _places(column: Column) -> tuple[int, ...]:
    return (column.place, *column.addends, *(column.flag or ())[:1])


def _values(column: Column, fields: dict[int, Floats]) -> Floats:
    values = fields[column.place]
    for place in column.addends:
        values = values + fields[place]
    if column.flag:
        values = np.where(fields[column.flag[0]] == column.flag[1], np.nan, values)
    return values


def cut_by_line(block: bytes, layout: Layout, wanted: Wanted) -> Cells:
    dialect, width = layout.dialect, wanted.width
    needed = max([*wanted.texts, *wanted.numbers]) + 1
    rows, lines, ragged = [], [], []
    filler = BLANK + dialect.delimiter + '"'
    for n, line in enumerate(block.decode(dialect.encoding, "replace").split("\n")[:-1]):
        line = line.strip("\r\0\x1a\ufeff")
        if not line.strip(filler) or layout.ignore.match(line) or line.strip() in layout.preamble:
            continue
        row = dialect.split(line)
        # The last field of a short row may have been cut in the middle of a number.
        if len(row) == width or (len(row) > needed and not "".join(row[width:]).strip(BLANK)):
            rows.append(row)
            lines.append(n)
        else:
            ragged.append(n)

    texts = {place: to_texts([row[place] for row in rows]) for place in wanted.texts}
    numbers, odd = {}, set()
    for place in wanted.numbers:
        numbers[place], text = to_numbers([row[place] for row in rows], dialect.decimal)
        odd.update(text)
    faults = {Reason.FIELDS: ragged, Reason.TEXT: [lines[row] for row in sorted(odd)]}
    return Cells(np.array(lines, np.int64), texts, numbers, faults)


def cut_by_arrow(block: bytes, layout: Layout, wanted: Wanted) -> Cells | None:
    """None unless every line is a whole row of plain values."""
    import pyarrow as pa
    from pyarrow import csv

    dialect = layout.dialect
    if dialect.delimiter == " " or dialect.decimal is None or b"#" in block:
        return None
    types = {str(place): pa.binary() for place in wanted.texts}
    types |= {str(place): pa.float64() for place in wanted.numbers}
    names = [str(place) for place in range(wanted.width)]
    try:
        table = csv.read_csv(
            pa.BufferReader(block),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
            csv.ParseOptions(delimiter=dialect.delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=_NULLS,
                decimal_point=dialect.decimal,
            ),
        ).combine_chunks()
    except pa.ArrowException:
        return None
    texts = {place: _texts(table[str(place)].chunk(0)) for place in wanted.texts}
    whole = {place: column for place, column in texts.items() if column is not None}
    if table.num_rows != count_lines(block) or len(whole) < len(texts):
        return None
    numbers = {place: table[str(place)].to_numpy() for place in wanted.numbers}
    return Cells(np.arange(table.num_rows), whole, numbers, {})


def _texts(column: Any) -> Texts | None:
    _, offsets, data = column.buffers()
    ends = np.frombuffer(offsets, np.int32, len(column) + 1)
    lengths = np.diff(ends)
    width = int(lengths.max())
    if lengths.min() == 0 or width > MAX_STAMP_BYTES:
        return None
    characters = np.frombuffer(data, np.uint8, ends[-1])
    if lengths.min() < width:
        padded = np.zeros((len(column), width), np.uint8)
        padded[np.arange(width) < lengths[:, None]] = characters
        characters = padded.ravel()
    return characters.view(f"S{width}")
