"""How days are classed."""

from sunsurge.config.section import Section


class DayClasses(Section, frozen=True, kw_only=True):
    pass
