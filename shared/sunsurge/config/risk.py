"""The early warning of overirradiance."""

from sunsurge.config.section import Section


class Risk(Section, frozen=True, kw_only=True):
    pass
