"""How days are classed."""

from typing import Annotated, TypeAlias

from msgspec import Meta

from sunsurge.config.section import Section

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
