"""The settings that results depend on, apart from a station's own."""

import datetime as dt
from pathlib import Path
from typing import Annotated, Literal, TypeAlias
from urllib.parse import urlsplit

from msgspec import Meta

from sunsurge.config.alerts import Rules
from sunsurge.config.section import NonNegative, Positive, Section

Criterion: TypeAlias = Literal["thesis", "above-1000", "clearness-0.8", "clearness-1", "mol"]

SOLAR_CONSTANT = 1361.1


class Detection(Section, frozen=True, kw_only=True):
    criterion: Criterion = "thesis"
    """The published definition of an OI event to follow."""
    oi_k_star: Annotated[float, Meta(ge=1, le=3)] = 1.05
    cloudy_k_star: Annotated[float, Meta(gt=0, le=1)] = 0.95
    oi_irradiance: NonNegative = 1000.0
    eoi_irradiance: Positive = SOLAR_CONSTANT
    max_zenith: Annotated[float, Meta(gt=0, le=90)] = 85.0
    """Degrees. With a lower sun than this, k* is undefined."""
    fit: Literal["bounded", "thesis"] = "bounded"
    """`thesis` is a plain line through the day's clear samples, or POA where there are none."""
    suspect_hours: NonNegative = 6.0
    """The longest that a sensor stays suspect after it was last caught failing."""
    stuck_minutes: Positive = 20.0


Dimension: TypeAlias = Annotated[float, Meta(ge=1, le=2)]


class DayClasses(Section, frozen=True, kw_only=True):
    clear_dimension: Dimension = 1.25
    """A bright day whose fractal dimension is at most this is clear."""
    overcast_dimension: Dimension = 2.0
    """A day whose fractal dimension is above this is overcast, however bright."""
    overcast_kt: Annotated[float, Meta(ge=0, le=1)] = 0.35
    """A day whose clearness index is below this is overcast."""
    min_completeness: Annotated[float, Meta(gt=0, le=1)] = 0.9
    """A day with less of its clear-sky energy covered by good samples has no total or class."""

    def __post_init__(self) -> None:
        if self.clear_dimension > self.overcast_dimension:
            raise ValueError("`clear_dimension` must not be above `overcast_dimension`")


class Retrieval(Section, frozen=True, kw_only=True):
    interval_minutes: Annotated[float, Meta(ge=0, le=1440)] = 10.0
    """The first clear spectrum of each interval is used. With 0, every clear one is."""
    max_zenith: Annotated[float, Meta(gt=0, le=85)] = 75.0
    """Degrees. The same limit holds for the angle of incidence."""
    angstrom_exponent: Annotated[float, Meta(ge=0, le=3)] = 1.14
    albedo: Annotated[float, Meta(ge=0, le=1)] = 0.2
    calibration_percent: Annotated[float, Meta(ge=0, le=50)] = 3.0
    """The standard uncertainty of the instrument's scale."""
    max_rrmse_percent: Positive = 10.0
    """A worse fit than this is not of a clear sky, and determines nothing."""


class Spectrum(Section, frozen=True, kw_only=True):
    max_aoi: Annotated[float, Meta(gt=0, le=90)] = 30.0
    """Degrees. APE statistics take the samples with a smaller angle of incidence."""
    retrieval: Retrieval = Retrieval()


class Instruments(Section, frozen=True, kw_only=True):
    max_offset_seconds: Annotated[int, Meta(ge=0, le=120)] = 10
    """How far two instruments' clocks may differ."""
    soiling_percent: Annotated[float, Meta(gt=0, lt=100)] = 3.0
    """The loss against the reference at which a soiling notice is raised."""


class Risk(Section, frozen=True, kw_only=True):
    model: Path | None = None
    """A file written by `sunsurge risk fit`. Left out, the model that sunsurge ships."""
    warn_above: Annotated[float, Meta(gt=0, lt=1)] | None = None
    """The probability from which `overirradiance_risk` fires. Left out, it never does."""


class Satellite(Section, frozen=True, kw_only=True):
    """Scenes come from NOAA's buckets unless `folder` or `simulated` is set."""

    folder: Path | None = None
    simulated: bool = False
    """Make scenes up for the stations that have a simulated source."""
    poll_seconds: Annotated[float, Meta(ge=0.01, le=3600)] = 60.0

    endpoint: str = "https://{bucket}.s3.amazonaws.com"
    product: Literal["CODC", "CODF", "COD2KMF"] | None = None
    """Left out, CODC where its sector holds the stations, else CODF."""
    since: dt.date | None = None
    """The UTC date to fetch scenes from. Left out, an hour before the service first ran."""
    cache_mb: Positive = 500.0

    variable: str | None = None
    """The variable of optical depth. Left out, it is found by its CF standard name."""
    log10: bool = False
    """The variable holds the logarithm of optical depth."""
    radius_km: Annotated[float, Meta(ge=1, le=100)] = 15.0
    cloud_height: Annotated[float, Meta(ge=0, le=20_000)] | Literal["retrieved"] | None = None
    """For parallax: metres above sea level, or `retrieved` for the same scan's ACHA file."""
    satellite_longitude: Annotated[float, Meta(ge=-180, le=180)] | None = None
    """For parallax in files that do not say where the satellite stands."""

    def __post_init__(self) -> None:
        if self.simulated and self.folder is not None:
            raise ValueError("give `folder` or `simulated`, not both")
        url = urlsplit(self.endpoint)
        if url.scheme not in ("http", "https") or "{bucket}" not in self.endpoint:
            raise ValueError("`endpoint` must be like https://HOST/{bucket}")
        if "@" in url.netloc or url.query or url.fragment:
            raise ValueError("`endpoint` is read anonymously; remove its password or query")


class Analysis(Section, frozen=True, kw_only=True):
    """What the science is given beside a `Station`. It names no server, folder or hook."""

    detection: Detection = Detection()
    rules: Rules = Rules()
    risk: Risk = Risk()
    days: DayClasses = DayClasses()
    spectrum: Spectrum = Spectrum()
    instruments: Instruments = Instruments()
    satellite: Satellite | None = None
