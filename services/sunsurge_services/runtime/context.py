"""What every service is started with."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from prometheus_client import CollectorRegistry

from sunsurge.config.network import Network
from sunsurge_services.bus.contract import Bus

STALLED_SECONDS = 60.0


def wall_clock() -> int:
    return time.time_ns() // 1_000_000


class Health:
    """A service is healthy while its loop makes progress and it reports no problem."""

    def __init__(self) -> None:
        self._beats: dict[str, float] = {}
        self.problems: dict[str, str] = {}
        """By service or client, a sentence on what keeps it from its work, such as a full disk."""

    def beat(self, service: str) -> None:
        self._beats[service] = time.monotonic()

    def ages(self) -> dict[str, float]:
        """Seconds since each service last went round its loop."""
        now = time.monotonic()
        return {service: now - beat for service, beat in list(self._beats.items())}

    def stalled(self) -> list[str]:
        return [service for service, age in self.ages().items() if age > STALLED_SECONDS]


@dataclass(frozen=True)
class Context:
    """A service is a function `run(context)` that returns soon after `stop` is set.

    The services of an embedded run share one context, so a metric's name must be unique
    among all of them.
    """

    network: Network
    bus: Bus
    stop: threading.Event = field(default_factory=threading.Event)
    registry: CollectorRegistry = field(default_factory=CollectorRegistry)
    health: Health = field(default_factory=Health)
    clock: Callable[[], int] = wall_clock
