"""The seam for whatever is computed from a sensor's samples after detection."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from sunsurge.config.site import Station
from sunsurge.detection.detector import Detected
from sunsurge.messages.atmosphere import Cloud
from sunsurge.messages.wire import Message


class Stage(Protocol):
    """A pure step that follows one station, such as the plant model or the alarm rules.

    It sees every sensor's samples in that sensor's order. It may add columns to
    `samples.extra`, which later stages and the archive see, and may fill in fields of the
    events. Its results must not depend on how the readings were cut into frames.
    """

    def step(self, detected: Detected) -> Sequence[Message]: ...

    def save(self) -> bytes:
        """All that a new stage needs, through `restore`, to carry on from here."""

    def restore(self, saved: bytes) -> None: ...


@runtime_checkable
class CloudListener(Protocol):
    """A stage that also wants the station's messages from the `clouds` topic."""

    def receive(self, cloud: Cloud) -> Sequence[Message]: ...


@runtime_checkable
class Lasting(Protocol):
    """A stage with alarms that outlast the end of a record."""

    def withdraw(self, successor: Station | None, now: int) -> Sequence[Message]:
        """Resolve those that the station's new config, if it has one, no longer watches."""
