"""A PV plant beside a station."""

from sunsurge.config.section import Id, Section


class Plant(Section, frozen=True, kw_only=True):
    sensor: Id | None = None
    """The sensor in the plane of the modules. Left out, the station's first."""
