"""A rule that starts or stops firing, and the table of all rules."""

from typing import ClassVar, Literal, Self, TypeAlias

from msgspec.structs import replace

from sunsurge.messages.wire import Record

Severity: TypeAlias = Literal["info", "warning", "critical"]

SEVERITIES: tuple[Severity, ...] = ("info", "warning", "critical")

RULES: dict[str, tuple[Severity, str]] = {
    "extreme_overirradiance": ("warning", "W/m2"),
    "hot_overirradiance": ("warning", "W/m2"),
    "fuse_stress": ("critical", "x rating"),
    "inverter_overcurrent": ("critical", "A"),
    "clipping": ("info", "W"),
    "sensor_fault": ("warning", "W/m2"),
    "station_silent": ("warning", "s"),
    "overirradiance_risk": ("info", "probability"),
    "soiling": ("info", "ratio"),
}
"""Each rule's default severity, and the unit of its alarms' `value`."""


class Alarm(Record, kw_only=True):
    """`id` is shared by an alarm's `firing` and its `resolved` message.

    `time` is when this state began. `sunsurge.plant.alarms.fire` makes one.
    """

    topic: ClassVar[str] = "alarms"

    rule: str
    state: Literal["firing", "resolved"]
    value: float
    """What set it off; once resolved, the peak."""
    unit: str = ""
    severity: Severity = "warning"
    summary: str = ""
    """One sentence for a person."""
    sensor: str | None = None
    started: int | None = None
    """When a resolved alarm began to fire."""
    event: str | None = None
    """The id of the event behind it."""
    count: int = 1
    """How many alarms this stands for. Only a hook's episodes have more than one."""
    simulated: bool = False
    historical: bool = False
    """Raised from old readings. The processor sets it, and the alerts service checks again."""

    @property
    def revision(self) -> int:
        # An alarm that was resolved by the clock resolves again, later, if its readings follow.
        return 1 + max(self.time - self.start, 0) if self.state == "resolved" else 0

    @property
    def start(self) -> int:
        return self.time if self.started is None else self.started

    def resolve(self, time: int, peak: float, summary: str) -> Self:
        """The message that ends this alarm."""
        return replace(
            self,
            state="resolved",
            started=self.start,
            time=int(time),
            value=float(peak),
            summary=summary,
            historical=False,
        )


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
