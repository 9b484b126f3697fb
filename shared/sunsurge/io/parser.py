"""Runs of a file's lines as times and numbers. A run may start at any line."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from sunsurge.config.files import DateOrder
from sunsurge.core.arrays import Floats, Integers, Mask, Times
from sunsurge.core.errors import InputError
from sunsurge.io.cells import Cells, Wanted, cut_by_arrow, cut_by_line
from sunsurge.io.clock import TEXT_ROLES, wall_time
from sunsurge.io.head import BLANK
from sunsurge.io.layout import Column, Layout
from sunsurge.io.skips import Reason, Skips
from sunsurge.io.stamps import NONE, read_stamps
from sunsurge.io.text import count_lines
from sunsurge.io.units import find_unit
from sunsurge.io.zones import to_utc

_WORTH_ARROW = 100_000
_UNITS_CHECKED = 256


class NoZoneError(InputError):
    """Neither the file nor the user has said what zone its times are in."""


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
                "It does not state the time zone of its times. Add --tz with the zone of the "
                "logger's clock, such as UTC, UTC-5 or America/Lima (`timezone` in a config)."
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
