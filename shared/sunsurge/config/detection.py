"""The thresholds of detection."""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta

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
