"""How a station's files are read, where their content leaves it open."""

from typing import Literal, TypeAlias

from sunsurge.config.section import Section

DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]


class Files(Section, frozen=True, kw_only=True):
    time_column: str | None = None
    date_order: DateOrder | None = None
    """How to read a date such as 01/02/2024 when no other date in the files settles it."""
    unit: str | None = None
    """Of the sensors' columns, in place of the header's: kW/m2, kJ/m2, W/m2/um and the like."""
    sheet: str | None = None
    """The sheet of a workbook. Left out, the first that holds a table."""
