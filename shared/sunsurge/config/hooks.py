"""Where alarms are sent."""

from typing import TypeAlias

from sunsurge.config.section import Id, Section


class Webhook(Section, frozen=True, kw_only=True, tag="webhook"):
    id: Id
    url: str


Hook: TypeAlias = Webhook
