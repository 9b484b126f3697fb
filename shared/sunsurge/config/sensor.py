"""An irradiance sensor: where it points and what its numbers mean."""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta

from sunsurge.config.section import Id, Positive, Section
from sunsurge.core.times import SECOND

Plane: TypeAlias = Literal["fixed", "single-axis", "global-normal", "direct-normal"]
Label: TypeAlias = Literal["start", "end", "instant"]

TEMP_AIR = "temp_air"
"""The channel that carries a station's air temperature, in C, beside its sensors."""


class Sensor(Section, frozen=True, kw_only=True):
    id: Id
    step: Annotated[float, Meta(ge=0.001, le=86400)]
    """Seconds between readings."""
    kind: Literal["broadband", "spectral"] = "broadband"
    plane: Plane = "fixed"
    tilt: Annotated[float, Meta(ge=0, le=180)] = 0.0
    """Degrees from horizontal, of the sensor or of a tracker's axis."""
    azimuth: Annotated[float, Meta(ge=0, le=360)] | None = None
    """Degrees clockwise from north. Left out, the sensor faces the equator."""
    max_angle: Annotated[float, Meta(gt=0, le=90)] = 90.0
    backtrack: bool = True
    gcr: Annotated[float, Meta(gt=0, le=1)] = 2 / 7
    label: Label = "instant"
    """Which moment of its averaging interval a reading is stamped with."""
    statistic: Literal["mean", "max"] = "mean"
    """A `max` is the interval's peak: it can show an EOI, and takes no part in a fit."""
    ceiling: Positive | None = None
    """The highest value that the logger can record, in W/m2."""
    trusted: bool = True
    """False flags every sample as suspect, as for a sensor under repair."""
    column: str | None = None
    """The sensor's column in a file. Left out, its id."""
    sensitivity: Positive | None = None
    """Raw signal per W/m2. Sources and readers divide by it, so frames are always in W/m2."""
    extrapolation: Literal["thesis", "atmosphere"] = "thesis"
    """How a spectral sensor's 350-1050 nm is extended to the whole spectrum."""
    reference: Id | None = None
    """Another sensor of the station, against which this one is watched for soiling."""

    def __post_init__(self) -> None:
        if self.id == TEMP_AIR:
            raise ValueError(f"`{TEMP_AIR}` is the air temperature's channel; choose another id")

    @property
    def step_ms(self) -> int:
        return round(self.step * SECOND)

    @property
    def to_middle(self) -> int:
        """Milliseconds from a reading's stamp to the middle of its interval."""
        half = self.step_ms // 2
        return {"start": half, "end": -half, "instant": 0}[self.label]

    @property
    def longest_step(self) -> int:
        """Readings more milliseconds apart than this have a gap between them."""
        return self.step_ms * 3 // 2
