"""What a hook is. A new one is a file in `hooks/`, its settings, and a line in `HOOKS`."""

import contextlib
import importlib
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar, Generic, NamedTuple, ParamSpec, TypeVar

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from sunsurge.config import alerts as config
from sunsurge.config.network import Network
from sunsurge.core.errors import InputError, SunsurgeError
from sunsurge.messages.alarm import Alarm, Outcome
from sunsurge_services.runtime.context import wall_clock

HOOKS = {
    config.Webhook: "webhook.Webhook",
    config.Alertmanager: "alertmanager.Alertmanager",
    config.Grafana: "grafana.Grafana",
    config.Mqtt: "mqtt.Mqtt",
    config.SunSpec: "sunspec.SunSpec",
}
"""Each is imported only when the config has one, as some need an extra."""

Settings = TypeVar("Settings", covariant=True)
P = ParamSpec("P")
T = TypeVar("T")


class HookError(Exception):
    """A try that failed and is worth repeating. The text is logged, so it holds no URL."""

    def __init__(self, reason: str, retry_after: float = 0.0) -> None:
        super().__init__(reason)
        self.retry_after = retry_after
        """The seconds for which the receiver asked to be left alone."""


class Result(NamedTuple):
    outcome: Outcome
    detail: str


class Metrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        self.deliveries = Counter(
            "sunsurge_hook_deliveries",
            "Notices that a hook has finished with.",
            ["hook", "outcome"],
            registry=registry,
        )
        self.failures = Counter(
            "sunsurge_hook_failures", "Tries that failed.", ["hook"], registry=registry
        )
        self.up = Gauge(
            "sunsurge_hook_up", "0 while a hook's last try failed.", ["hook"], registry=registry
        )
        self.pending = Gauge(
            "sunsurge_hook_pending", "Notices waiting in the outbox.", ["hook"], registry=registry
        )
        self.delay = Histogram(
            "sunsurge_hook_delay_seconds",
            "Time from the outbox to a finished delivery.",
            ["hook"],
            buckets=(0.01, 0.05, 0.25, 1, 5, 30, 300, 3600),
            registry=registry,
        )
        self.limit = Gauge(
            "sunsurge_inverter_limit_ratio",
            "The power limit that a SunSpec hook holds; 1 when it holds none.",
            ["hook", "station"],
            registry=registry,
        )
        self.lag = Gauge(
            "sunsurge_alerts_lag_messages", "Alarms waiting on the bus.", registry=registry
        )
        self.storage_up = Gauge(
            "sunsurge_alerts_storage_up",
            "0 while the service waits for its disk.",
            registry=registry,
        )
        self.rejects = Counter(
            "sunsurge_alerts_rejects", "Messages that were not alarms.", registry=registry
        )


@dataclass(frozen=True)
class Surroundings:
    """What the service gives a hook."""

    network: Network
    clock: Callable[[], int]
    metrics: Metrics
    firing: Callable[[], list[Alarm]] = list
    """The alarms that this hook has been told of, and that have not resolved."""
    record: Callable[[Alarm, Result], None] = lambda alarm, result: None
    """For what the hook does outside `deliver`."""
    stop: threading.Event = field(default_factory=threading.Event)
    """Set when the service is stopping, which shortens the deadline of a try."""


class Hook(ABC, Generic[Settings]):
    """Used by one thread. Every method may block for its timeout and raise `HookError`.

    The constructor reads secrets and opens no connection. Calls over the network go inside a
    `Watchdog.deadline`, as a client library's own timeout is for each read.
    """

    longest_backoff: ClassVar[float] = 60.0

    def __init__(self, settings: Settings, surroundings: Surroundings) -> None:
        self.settings, self.surroundings = settings, surroundings

    def start(self) -> None:
        """Take up what an earlier run left. A mere `test` comes without it."""

    @abstractmethod
    def deliver(self, alarm: Alarm) -> Result:
        """Act on a notice. They come in order, and any may come again."""

    def test(self, alarm: Alarm) -> Result:
        """Show that the hook works, and do no harm. `alarm` is marked as a test."""
        fired = self.deliver(alarm)
        if fired.outcome != "delivered":
            return fired
        return self.deliver(alarm.resolve(self.surroundings.clock(), 0, "The test is over."))

    def tend(self) -> bool:
        """Called between notices, a few times a second. Says if it reached its target."""
        return False

    def preview(self, alarms: Sequence[Alarm], complete: bool) -> None:
        """Called between notices while a full disk keeps `alarms` out of the outbox.

        It must not block. The alarms come to `deliver` later. Unless `complete`, newer ones
        wait unread on the bus.
        """

    def close(self) -> None:
        pass


def build(settings: config.Hook, surroundings: Surroundings) -> Hook[object]:
    known = {station.id for station in surroundings.network.stations}
    if unknown := sorted(set(settings.stations) - known):
        raise InputError(
            f"The hook {settings.id} names the station {unknown[0]}, which the config lacks. "
            f"Choose from: {', '.join(sorted(known)[:20])}."
        )
    module, _, name = HOOKS[type(settings)].partition(".")
    kind = getattr(importlib.import_module(f"sunsurge_services.alerts.hooks.{module}"), name)
    hook: Hook[object] = kind(settings, surroundings)
    return hook


def guarded(call: Callable[P, T], *arguments: P.args, **options: P.kwargs) -> T:
    """Whatever a hook's client raises must not stop the others, nor show its URL."""
    try:
        return call(*arguments, **options)
    except (HookError, SunsurgeError):
        raise
    except Exception as error:  # noqa: BLE001
        raise HookError(f"unexpected {type(error).__name__}") from None


def folder(network: Network) -> Path:
    return network.data_dir / "alerts"


class Trial(NamedTuple):
    hook: str
    ok: bool
    detail: str


def try_hooks(network: Network, ids: Collection[str]) -> list[Trial]:
    """Send these hooks an alarm of the rule `test`, all at once. An inverter is only read."""
    surroundings = Surroundings(network, wall_clock, Metrics(CollectorRegistry()))
    chosen = [hook for hook in network.hooks if hook.id in ids]
    with ThreadPoolExecutor(16) as threads:
        return list(threads.map(lambda hook: _try(hook, surroundings), chosen))


def _try(settings: config.Hook, surroundings: Surroundings) -> Trial:
    now = surroundings.clock()
    station = (*settings.stations, surroundings.network.stations[0].id)[0]
    alarm = Alarm(
        id=f"{station}:test:{now}",
        station=station,
        time=now,
        rule="test",
        state="firing",
        value=0.0,
        severity="info",
        summary="This is a test of the hook. Nothing is wrong.",
        simulated=True,
    )
    try:
        with contextlib.closing(build(settings, surroundings)) as hook:
            result = guarded(hook.test, alarm)
    except (HookError, SunsurgeError) as error:
        return Trial(settings.id, False, str(error))
    return Trial(settings.id, result.outcome != "failed", result.detail)
