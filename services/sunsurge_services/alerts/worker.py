"""One hook's thread, which takes its notices from the outbox in order."""

import contextlib
import functools
import logging
import random
import threading
import time
from collections import deque
from collections.abc import Iterable

from msgspec.structs import replace

from sunsurge.config import alerts as config
from sunsurge.core.times import SECOND
from sunsurge.messages.alarm import Alarm, Delivery
from sunsurge_services.alerts.hook import HookError, Metrics, Result, Surroundings, build, guarded
from sunsurge_services.alerts.notices import report
from sunsurge_services.alerts.outbox import Outbox, Queued
from sunsurge_services.alerts.storage import RETRY_SECONDS, StorageError, StorageHealth
from sunsurge_services.runtime.context import Context

log = logging.getLogger(__name__)

FIRST_BACKOFF = 0.5
_IDLE = 0.25
_MOST_UNSAVED_RECORDS = 10_000


class Courier:
    """On a full disk it goes on with what the outbox holds, and saves the outcomes later."""

    def __init__(
        self,
        settings: config.Hook,
        outbox: Outbox,
        storage: StorageHealth,
        context: Context,
        metrics: Metrics,
    ) -> None:
        self._settings, self._outbox, self._storage = settings, outbox, storage
        self._context, self._metrics = context, metrics
        firing = functools.partial(outbox.firing, settings.id)
        self._hook = build(
            settings,
            Surroundings(
                context.network, context.clock, metrics, firing, self._record, context.stop
            ),
        )
        self._backoff = self._next_try = self._next_tend = 0.0
        self._finished = 0
        """The position of the last notice that needs no more tries."""
        self._unsaved_tries: dict[int, tuple[Queued, Delivery]] = {}
        self._unsaved_records: deque[Delivery] = deque(maxlen=_MOST_UNSAVED_RECORDS)
        self._preview: tuple[list[Alarm], bool] = [], True
        self.wake = threading.Event()
        metrics.up.labels(settings.id).set(1)
        metrics.failures.labels(settings.id)
        for outcome in ("delivered", "dry_run", "skipped", "failed"):
            metrics.deliveries.labels(settings.id, outcome)

    def run(self) -> None:
        with contextlib.suppress(StorageError):  # The first turn reports it.
            self._hook.start()
        try:
            while not self._context.stop.is_set():
                self._turn()
        finally:
            try:
                guarded(self._hook.close)
            except HookError as error:
                log.warning("The hook %s did not close cleanly: %s.", self._settings.id, error)
            self._save()

    def preview(self, alarms: Iterable[Alarm], complete: bool) -> None:
        """Show the hook the alarms that cannot be stored yet. Any thread may call this."""
        self._preview = [alarm for alarm in alarms if self._settings.wants(alarm)], complete

    def _turn(self) -> None:
        """After a notice fails, those behind it wait. After `tend` fails, a new one does not.

        A receiver's Retry-After holds back both. A full disk holds back only the notices.
        """
        self.wake.clear()
        now = time.monotonic()
        busy = now >= self._next_try and self._try_next()
        self._hook.preview(*self._preview)
        if now >= self._next_tend and not self._context.stop.is_set():
            self._tend()
        self._save()
        if not busy:
            until_next_try = self._next_try - time.monotonic()
            self.wake.wait(until_next_try if 0 < until_next_try < _IDLE else _IDLE)

    def _try_next(self) -> bool:
        """Says whether a notice was finished with, so that the next should follow at once."""
        self._next_try = time.monotonic() + RETRY_SECONDS  # This stands if the disk fails.
        with self._storage.attempt(f"deliver {self._settings.id}"):
            item = self._outbox.first(self._settings.id, after=self._finished)
            try:
                if item:
                    self._try(item)
            except HookError as error:
                # Set to one instant, the notice is tried again before `tend` is called.
                self._next_try = self._next_tend = time.monotonic() + self._failed(error)
                return False
            self._next_try = 0.0
            return item is not None
        return False

    def _tend(self) -> None:
        with self._storage.attempt(f"tend {self._settings.id}"):
            try:
                if guarded(self._hook.tend):
                    self._recovered()
            except HookError as error:
                self._next_tend = time.monotonic() + self._failed(error)
                self._next_try = max(self._next_try, time.monotonic() + error.retry_after)

    def _try(self, item: Queued) -> None:
        now, unsaved = self._context.clock(), self._unsaved_tries.get(item.position)
        attempts = unsaved[1].attempts if unsaved else item.attempts
        if now - item.queued > self._settings.give_up_after * SECOND:
            self._settle(item, Result("failed", "not delivered in time"), attempts)
            return
        try:
            result = guarded(self._hook.deliver, self._aged(item.alarm, now))
        except HookError as error:
            self._settle(item, Result("retrying", str(error)), attempts + 1)
            raise
        self._settle(item, result, attempts + 1)
        self._metrics.delay.labels(item.hook).observe((self._context.clock() - item.queued) / 1e3)
        if result.outcome != "skipped":
            self._recovered()

    def _aged(self, alarm: Alarm, now: int) -> Alarm:
        """Waiting here makes an alarm historical too. An episode's end is due to come late."""
        allowed = self._context.network.rules.historical_after
        allowed += self._settings.episode if alarm.state == "resolved" else 0
        return replace(alarm, historical=True) if now - alarm.time > allowed * SECOND else alarm

    def _settle(self, item: Queued, result: Result, attempts: int) -> None:
        delivery = report(item.hook, item.alarm, self._context.clock(), *result, attempts)
        self._unsaved_tries[item.position] = item, delivery
        self._save()
        if result.outcome != "retrying":
            self._finished = item.position
            self._metrics.deliveries.labels(item.hook, result.outcome).inc()
        if result.outcome == "failed":
            log.warning("The hook %s gave up on %s: %s", item.hook, item.alarm.id, result.detail)

    def _record(self, alarm: Alarm, result: Result) -> None:
        delivery = report(self._settings.id, alarm, self._context.clock(), *result)
        self._unsaved_records.append(replace(delivery, id=f"{delivery.id}:{delivery.time}"))

    def _save(self) -> None:
        with self._storage.attempt(f"save {self._settings.id}"):
            while self._unsaved_tries:
                position = next(iter(self._unsaved_tries))
                self._outbox.settle(*self._unsaved_tries[position])
                del self._unsaved_tries[position]
            while self._unsaved_records:
                self._outbox.record(self._unsaved_records[0])
                self._unsaved_records.popleft()

    def _failed(self, error: HookError) -> float:
        """The seconds to wait."""
        name = self._settings.id
        if not self._backoff:
            when = f" in {error.retry_after:.0f} s, as it asks" if error.retry_after else ""
            log.warning("The hook %s failed: %s. Trying again%s.", name, error, when)
        self._metrics.failures.labels(name).inc()
        self._metrics.up.labels(name).set(0)
        self._backoff = min(2 * self._backoff or FIRST_BACKOFF, self._hook.longest_backoff)
        return max(self._backoff * random.uniform(0.75, 1), error.retry_after)

    def _recovered(self) -> None:
        if self._backoff:
            log.info("The hook %s works again.", self._settings.id)
            self._metrics.up.labels(self._settings.id).set(1)
            self._backoff = 0.0
