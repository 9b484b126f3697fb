"""One hook's thread, which takes its notices from the outbox in order."""

import functools
import logging
import random
import threading
import time

from msgspec.structs import replace

from sunsurge.config import hooks as config
from sunsurge.messages.alarm import Alarm
from sunsurge.times import SECOND
from sunsurge_services.alerts.hook import HookError, Result, Surroundings, build, guarded
from sunsurge_services.alerts.metrics import Metrics
from sunsurge_services.alerts.notices import report
from sunsurge_services.alerts.outbox import Outbox, Queued
from sunsurge_services.bus.context import Context

log = logging.getLogger(__name__)

FIRST_BACKOFF = 0.5
_IDLE = 0.25


class Courier:
    def __init__(
        self, settings: config.Hook, outbox: Outbox, context: Context, metrics: Metrics
    ) -> None:
        self._settings, self._outbox = settings, outbox
        self._context, self._metrics = context, metrics
        firing = functools.partial(outbox.firing, settings.id)
        self._hook = build(
            settings, Surroundings(context.network, context.clock, metrics, firing, self._record)
        )
        self._backoff = self._next_tend = 0.0
        self.wake = threading.Event()
        metrics.up.labels(settings.id).set(1)
        metrics.failures.labels(settings.id)
        for outcome in ("delivered", "dry_run", "skipped", "failed"):
            metrics.deliveries.labels(settings.id, outcome)

    def run(self) -> None:
        self._hook.start()
        try:
            while not self._context.stop.is_set():
                self._turn()
        finally:
            try:
                guarded(self._hook.close)
            except HookError as error:
                log.warning("The hook %s did not close cleanly: %s.", self._settings.id, error)

    def _turn(self) -> None:
        """After a notice fails, those behind it wait. After `tend` fails, a new one does not."""
        self.wake.clear()
        item = self._outbox.first(self._settings.id)
        try:
            if item:
                self._try(item)
        except HookError as error:
            self._context.stop.wait(self._failed(error))
            return
        try:
            if time.monotonic() >= self._next_tend and guarded(self._hook.tend):
                self._recovered()
        except HookError as error:
            self._next_tend = time.monotonic() + self._failed(error)
        if not item:
            self.wake.wait(_IDLE)

    def _try(self, item: Queued) -> None:
        now = self._context.clock()
        if now - item.queued > self._settings.give_up_after * SECOND:
            self._settle(item, Result("failed", "not delivered in time"), item.attempts)
            return
        try:
            result = guarded(self._hook.deliver, self._aged(item.alarm, now))
        except HookError as error:
            self._settle(item, Result("retrying", str(error)), item.attempts + 1)
            raise
        self._settle(item, result, item.attempts + 1)
        self._metrics.delay.labels(item.hook).observe((self._context.clock() - item.queued) / 1e3)
        if result.outcome != "skipped":
            self._recovered()

    def _aged(self, alarm: Alarm, now: int) -> Alarm:
        """Waiting here makes an alarm historical too. An episode's end is due to come late."""
        allowed = self._context.network.rules.historical_after
        allowed += self._settings.episode if alarm.state == "resolved" else 0
        return replace(alarm, historical=True) if now - alarm.time > allowed * SECOND else alarm

    def _settle(self, item: Queued, result: Result, attempts: int) -> None:
        now = self._context.clock()
        self._outbox.settle(item, report(item.hook, item.alarm, now, *result, attempts))
        if result.outcome != "retrying":
            self._metrics.deliveries.labels(item.hook, result.outcome).inc()
        if result.outcome == "failed":
            log.warning("The hook %s gave up on %s: %s", item.hook, item.alarm.id, result.detail)

    def _record(self, alarm: Alarm, result: Result) -> None:
        delivery = report(self._settings.id, alarm, self._context.clock(), *result)
        self._outbox.record(replace(delivery, id=f"{delivery.id}:{delivery.time}"))

    def _failed(self, error: HookError) -> float:
        """The seconds to wait."""
        name = self._settings.id
        if not self._backoff:
            log.warning("The hook %s failed: %s. Trying again.", name, error)
        self._metrics.failures.labels(name).inc()
        self._metrics.up.labels(name).set(0)
        self._backoff = min(2 * self._backoff or FIRST_BACKOFF, self._hook.longest_backoff)
        return self._backoff * random.uniform(0.75, 1)

    def _recovered(self) -> None:
        if self._backoff:
            log.info("The hook %s works again.", self._settings.id)
            self._metrics.up.labels(self._settings.id).set(1)
            self._backoff = 0.0
