"""A rule that starts or stops firing."""

from typing import ClassVar, Literal

from sunsurge.messages.wire import Record


class Alarm(Record, kw_only=True):
    """`id` is shared by an alarm's `firing` and its `resolved` message."""

    topic: ClassVar[str] = "alarms"

    rule: str
    state: Literal["firing", "resolved"]
    value: float
    historical: bool = False

    @property
    def revision(self) -> int:
        return int(self.state == "resolved")
