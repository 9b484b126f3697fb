"""Where an edge agent gets a station's readings."""

from typing import TypeAlias

from sunsurge.config.section import Positive, Section


class Simulator(Section, frozen=True, kw_only=True, tag="simulator"):
    speed: Positive = 1.0

    @property
    def simulated(self) -> bool:
        return True


Source: TypeAlias = Simulator


class Edge(Section, frozen=True, kw_only=True):
    spool_megabytes: Positive = 1024.0
