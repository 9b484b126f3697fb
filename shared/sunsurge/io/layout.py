"""What a file's head says about its rows. Each format's reader gives one of these."""

import csv
import re
from dataclasses import dataclass, field
from typing import IO

from sunsurge.config.site import DateOrder, Label, Plane
from sunsurge.core.arrays import Floats
from sunsurge.core.errors import WarningText


@dataclass(frozen=True)
class Dialect:
    encoding: str
    delimiter: str
    """A space stands for any run of blanks."""
    decimal: str | None = None

    def split(self, line: str) -> list[str]:
        if '"' not in line:
            return line.split() if self.delimiter == " " else line.split(self.delimiter)
        try:
            return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        except csv.Error:
            return [line]


@dataclass(frozen=True)
class Column:
    name: str
    place: int
    """Among a row's fields, from 0."""
    unit: str = ""
    peak: bool = False
    label: Label | None = None
    addends: tuple[int, ...] = ()
    """The places of further fields that are added to this one."""
    flag: tuple[int, float] | None = None
    """The place of a quality flag, and the flag that means there is no value."""

    @property
    def title(self) -> str:
        return f"{self.name} [{self.unit}]" if self.unit else self.name


@dataclass(frozen=True)
class Clock:
    """The fields that make up a row's time."""

    places: dict[str, int]
    """By role: `stamp` and `time` are text, and the rest are the numbers of `clock.py`."""
    year: int | None = None
    """Where the rows do not give it."""
    grid: int = 1
    """Milliseconds to which fractions of a day are rounded."""
    order: DateOrder | None = None
    """As the header states it."""
    likely: tuple[DateOrder, ...] = ("dmy", "mdy")
    """Of the orders that the dates allow, those that are written in their way."""


@dataclass(frozen=True, kw_only=True)
class Header:
    """What a file states about its station. None where it is silent."""

    name: str | None = None
    latitude: float | None = None
    longitude: float | None = None
    altitude: float | None = None
    zone: str | None = None
    plane: Plane | None = None
    tilt: float | None = None
    azimuth: float | None = None
    label: Label | None = None
    step: float | None = None
    """Seconds."""

    def __post_init__(self) -> None:
        """A position that is not on Earth counts as unstated, so that it is asked for."""
        for name, most in (("latitude", 90), ("longitude", 180), ("altitude", 9000)):
            if not abs(getattr(self, name) or 0) <= most:
                object.__setattr__(self, name, None)


@dataclass(frozen=True, kw_only=True)
class Layout:
    format: str
    dialect: Dialect
    first_line: int
    """Of the data, counted from 1."""
    width: int
    """Fields in a row."""
    clock: Clock
    columns: tuple[Column, ...]
    """Those that hold numbers, the clock's aside."""
    names: tuple[str, ...] = ()
    """The cells of the header's row of names, by which a later header is known."""
    wavelength: Floats | None = None
    """nm, where `columns` start with those of a spectrum."""
    header: Header = field(default_factory=Header)
    preamble: frozenset[str] = frozenset()
    """Lines of the head that are passed over if they come again."""
    ignore: re.Pattern[str] = re.compile("#")
    """Matches the start of other lines that are not data."""
    notes: tuple[WarningText, ...] = ()

    def name_of(self, column: Column) -> str:
        """What to call it by: its name, or its number where another has the same."""
        alone = [each.name for each in self.columns].count(column.name) == 1
        return column.name if alone else str(column.place + 1)


@dataclass(frozen=True)
class Transcript:
    lines: IO[bytes]
    format: str | None = None
    header: Header | None = None
    """In place of what the lines give."""
    notes: tuple[WarningText, ...] = ()
