"""Where an edge agent gets a station's readings."""

import datetime as dt
from typing import Annotated, TypeAlias

from msgspec import Meta

from sunsurge.config.section import Positive, Section


class Simulator(Section, frozen=True, kw_only=True, tag="simulator"):
    """Invented weather for every sensor of the station."""

    speed: Annotated[float, Meta(ge=1, le=10_000)] = 1.0
    """Simulated seconds in a real one, by day."""
    start: Annotated[dt.datetime, Meta(tz=True)] | None = None
    """Left out: now at speed 1, and otherwise a morning one year ago."""
    seed: Annotated[int, Meta(ge=0, lt=2**32)] = 0

    @property
    def simulated(self) -> bool:
        return True

    @property
    def name(self) -> str:
        return "simulator"


Source: TypeAlias = Simulator


class Edge(Section, frozen=True, kw_only=True):
    spool_megabytes: Positive = 1024.0
    """Past this, the oldest readings that Kafka has yet to confirm are dropped."""
