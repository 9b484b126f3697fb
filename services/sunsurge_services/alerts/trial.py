"""Trying hooks, without the bus and without the outbox."""

import contextlib
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from prometheus_client import CollectorRegistry

from sunsurge.config import alerts as config
from sunsurge.config.network import Network
from sunsurge.core.errors import SunsurgeError
from sunsurge.messages.alarm import Alarm
from sunsurge_services.alerts.hook import HookError, Surroundings, build, guarded
from sunsurge_services.alerts.metrics import Metrics
from sunsurge_services.runtime.context import wall_clock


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
