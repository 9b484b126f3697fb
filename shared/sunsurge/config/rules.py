"""When alarms fire."""

from sunsurge.config.section import Positive, Section


class Rules(Section, frozen=True, kw_only=True):
    historical_after: Positive = 120.0
    """Seconds. An alarm from readings older than this never commands an inverter."""
