"""What a user can tell sunsurge about a file. What its header states need not be given."""

from dataclasses import dataclass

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
    """The zone of the file's times, such as America/Lima or UTC-7."""
    column: str | None = None
    """The irradiance column."""
    label: Label | None = None
    """Which moment of its interval a reading is stamped with."""
