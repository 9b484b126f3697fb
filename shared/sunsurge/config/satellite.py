"""Where cloud scenes come from."""

from sunsurge.config.section import Section


class Satellite(Section, frozen=True, kw_only=True):
    pass
