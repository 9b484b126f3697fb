"""What a user can tell sunsurge about a file. What its header states need not be given."""

from dataclasses import dataclass
from typing import Literal

from sunsurge.config.files import DateOrder, Files
from sunsurge.config.sensor import Label, Plane


@dataclass(frozen=True, kw_only=True)
class SiteOptions:
    lat: float | None = None
    """Latitude in degrees, north positive."""
    lon: float | None = None
    """Longitude in degrees, east positive."""
    altitude: float | None = None
    """Metres above sea level."""
    tilt: float | None = None
    """Degrees from horizontal; 0 if left out."""
    azimuth: float | None = None
    """Degrees clockwise from north; toward the equator if left out."""
    plane: Plane | None = None
    """How the sensor is mounted."""
    tz: str | None = None
    """The zone of the file's times, such as America/Lima or UTC-7, if it states none."""
    column: str | None = None
    """The irradiance column: its name, or its number from 1."""
    label: Label | None = None
    """Which moment of its interval a reading is stamped with."""
    unit: str | None = None
    """The column's unit, in place of the header's: kW/m2, kJ/m2, W/m2/um and the like."""
    sensitivity: float | None = None
    """For a raw signal: how much of it one W/m2 gives."""
    time_column: str | None = None
    """The column of dates, where the wrong one is found."""
    date_order: DateOrder | None = None
    """How to read a date such as 01/02/2024 when no other date settles it."""
    sheet: str | None = None
    """The sheet of a workbook; the first with a table if left out."""
    extrapolation: Literal["thesis", "atmosphere"] | None = None
    """How spectra are extended beyond 350-1050 nm; as in the thesis if left out."""

    @property
    def files(self) -> Files:
        return Files(
            time_column=self.time_column,
            date_order=self.date_order,
            unit=self.unit,
            sheet=self.sheet,
        )
