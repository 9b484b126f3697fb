"""What a hook did about an alarm."""

from typing import ClassVar, Literal, TypeAlias

from sunsurge.messages.wire import Record

Outcome: TypeAlias = Literal["delivered", "dry_run", "grouped", "skipped", "retrying", "failed"]


class Delivery(Record, kw_only=True):
    """`time` is by the wall clock. A `retrying` one is sent again with its last outcome."""

    topic: ClassVar[str] = "deliveries"

    hook: str
    alarm: str
    """The alarm's id."""
    rule: str
    state: Literal["firing", "resolved"]
    outcome: Outcome
    """`grouped` joined an episode; `skipped` was right not to act, and `detail` says why."""
    detail: str = ""
    attempts: int = 1
    simulated: bool = False

    @property
    def revision(self) -> int:
        return int(self.outcome != "retrying")
