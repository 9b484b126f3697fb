"""Where cloud scenes come from, and how they are read."""

import datetime as dt
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from msgspec import Meta

from sunsurge.config.section import Positive, Section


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
