"""How a sensor is compared with its reference."""

from typing import Annotated

from msgspec import Meta

from sunsurge.config.section import Section


class Instruments(Section, frozen=True, kw_only=True):
    max_offset_seconds: Annotated[int, Meta(ge=0, le=120)] = 10
    """How far two instruments' clocks may differ."""
    soiling_percent: Annotated[float, Meta(gt=0, lt=100)] = 3.0
    """The loss against the reference at which a soiling notice is raised."""
