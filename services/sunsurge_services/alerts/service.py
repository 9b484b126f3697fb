"""Alarms in, hooks called, deliveries out.

1. Alarms are written to the outbox, without repeats, routed and grouped.
2. Only then is the offset committed.
3. Each hook's own thread empties its queue, so that a slow hook delays no other.
4. What each hook did is published, and then forgotten.

While the disk is full, alarms wait in memory before step 1, and so no offset is committed.
"""

import contextlib
import logging
import sqlite3
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from sunsurge.config.network import Network
from sunsurge.core.errors import InputError, MessageError
from sunsurge.core.times import DAY, HOUR
from sunsurge.messages.alarm import Alarm
from sunsurge.messages.wire import Reject, decode
from sunsurge.stages.alarms.rules import is_watched
from sunsurge_services.alerts.hook import Metrics, folder
from sunsurge_services.alerts.outbox import Outbox, translate_errors
from sunsurge_services.alerts.storage import RETRY_SECONDS, StorageHealth, writing
from sunsurge_services.alerts.worker import Courier
from sunsurge_services.bus.contract import BusError, Consumer, Envelope, Producer, publish, reject
from sunsurge_services.runtime.context import Context, wall_clock

log = logging.getLogger(__name__)

GROUP = "alerts"
TOPICS = ("alarms",)

MAX_ALARM_BYTES = 16_384
MOST_UNSTORED = 10_000
"""The alarms that are read ahead of a full disk, to find those that release an inverter."""

_ALARMS_PER_WRITE = 2000
_ROUND_SECONDS = 0.5
_LAST_TIME = 7_258_118_400_000  # the year 2200


def run(context: Context) -> None:
    network, metrics = context.network, Metrics(context.registry)
    storage = StorageHealth(context.health, metrics)
    with contextlib.ExitStack() as stack:
        # The lock is an empty file. If even that cannot be made, no earlier run has left a limit.
        while True:
            with storage.attempt("lock"):
                stack.enter_context(_alone(network))
                break
            context.health.beat(GROUP)
            if context.stop.wait(RETRY_SECONDS):
                return
        outbox = stack.enter_context(contextlib.closing(Outbox(folder(network))))
        _serve(context, outbox, storage, metrics)


def _serve(context: Context, outbox: Outbox, storage: StorageHealth, metrics: Metrics) -> None:
    couriers = [Courier(hook, outbox, storage, context, metrics) for hook in context.network.hooks]
    intake = _Intake(context, outbox, storage, couriers, metrics)
    intake.store()
    # The couriers start before the bus is reached: an inverter's release does not need it.
    with ThreadPoolExecutor(len(couriers) or 1, "hook") as threads:
        running = [threads.submit(courier.run) for courier in couriers]
        for future in running:
            future.add_done_callback(lambda _: context.stop.set())
        try:
            with (
                contextlib.closing(context.bus.consumer(GROUP, TOPICS)) as consumer,
                contextlib.closing(context.bus.producer()) as producer,
            ):
                intake.run(consumer, producer)
        finally:
            context.stop.set()
    for future in running:
        future.result()


def drain(network: Network, patience: float = 10.0) -> list[str]:
    """Resolve the episodes that are quiet, and wait for the running service to deliver all.

    Call it once `GROUP` has committed every alarm. It gives up when nothing has been
    delivered for `patience` seconds, and returns a sentence for each hook that fell short.
    """
    hooks = {hook.id for hook in network.hooks}
    with contextlib.closing(Outbox(folder(network))) as outbox:
        outbox.close_episodes(wall_clock(), due=_LAST_TIME)
        before, deadline = None, 0.0
        while True:
            waiting = {hook: queue for hook, queue in outbox.waiting().items() if hook in hooks}
            if (left := sum(queue.notices for queue in waiting.values())) != before:
                before, deadline = left, time.monotonic() + patience
            if not (left or outbox.reports()) or time.monotonic() > deadline:
                break
            time.sleep(0.02)
        undelivered = sorted([*outbox.failures().items(), *waiting.items()], key=lambda x: x[0])
    return [
        f"The hook {hook} did not take {notices} of its notices: {error or 'no answer'}."
        for hook, (notices, error) in undelivered
    ]


@dataclass
class _Intake:
    context: Context
    outbox: Outbox
    storage: StorageHealth
    couriers: Sequence[Courier]
    metrics: Metrics
    unstored: list[Alarm] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    retired: bool = False
    published: int = 0
    """The position of the last report that the bus has confirmed."""
    next_store: float = 0.0
    next_prune: int = 0

    def run(self, consumer: Consumer, producer: Producer) -> None:
        failing, next_round = False, 0.0
        while not self.context.stop.is_set():
            self.context.health.beat(GROUP)
            try:
                self._take(consumer)
                # These wait on the bus, and the next alarm should not wait on them each time.
                if time.monotonic() >= next_round:
                    self._keep_house(consumer)
                    self._publish(consumer, producer)
                    next_round = time.monotonic() + _ROUND_SECONDS
                failing = False
            except BusError as error:
                if not failing:
                    log.warning("%s Trying again.", error)
                failing = True
                self.store()
                self.context.stop.wait(1)

    def store(self) -> None:
        """Write the alarms that have been read. If the disk is full, show them to the hooks."""
        network, now = self.context.network, self.context.clock()
        if time.monotonic() >= self.next_store:
            self.next_store = time.monotonic() + RETRY_SECONDS  # This stands if the disk fails.
            with self.storage.attempt("store"):
                if not self.retired:
                    self.outbox.retire(
                        lambda alarm: is_watched(network.stations, network.rules, alarm), now
                    )
                    self.retired = True
                while self.unstored:
                    self.outbox.accept(self.unstored[:_ALARMS_PER_WRITE], network.hooks, now)
                    del self.unstored[:_ALARMS_PER_WRITE]
                    self._wake()
                self.next_store = 0.0
            for courier in self.couriers:
                courier.preview(self.unstored, complete=len(self.unstored) < MOST_UNSTORED)

    def _take(self, consumer: Consumer) -> None:
        if len(self.unstored) < MOST_UNSTORED:
            self._decode_all(consumer.poll(0.2))
        else:
            self.context.stop.wait(0.2)
        self.store()
        # Behind a backlog, the alarm that continues an episode may be waiting still.
        if not (self.unstored or consumer.lag()):
            now = self.context.clock()
            with self.storage.attempt("episodes"):
                if self.outbox.close_episodes(now, due=now):
                    self._wake()

    def _decode_all(self, envelopes: Sequence[Envelope]) -> None:
        for envelope in envelopes:
            try:
                self.unstored.append(_decode(envelope.value))
            except MessageError as error:
                self.rejects.append(reject(envelope, error))
                self.metrics.rejects.inc()

    def _wake(self) -> None:
        for courier in self.couriers:
            courier.wake.set()

    def _publish(self, consumer: Consumer, producer: Producer) -> None:
        if self.rejects:
            publish(producer, self.rejects)
            self.rejects.clear()
        with self.storage.attempt("reports"):
            if reports := self.outbox.reports(after=self.published):
                publish(producer, reports.values())
                self.published = max(reports)
            self.outbox.reported(self.published)
        if not self.unstored:
            consumer.commit()

    def _keep_house(self, consumer: Consumer) -> None:
        network, now = self.context.network, self.context.clock()
        self.metrics.lag.set(consumer.lag() + len(self.unstored))
        with self.storage.attempt("housekeeping"):
            waiting = self.outbox.waiting()
            for hook in network.hooks:
                notices = waiting[hook.id].notices if hook.id in waiting else 0
                self.metrics.pending.labels(hook.id).set(notices)
            if now >= self.next_prune:
                self.outbox.forget(now - round(2 * network.kafka.retention_days * DAY))
                self.next_prune = now + HOUR


def _decode(data: bytes) -> Alarm:
    if len(data) > MAX_ALARM_BYTES:
        raise MessageError(f"{len(data)} bytes is over an alarm's limit of {MAX_ALARM_BYTES}")
    alarm = decode(data, Alarm)
    if not all(abs(time) < _LAST_TIME for time in (alarm.time, alarm.start)):
        raise MessageError("the alarm's time is not in milliseconds since 1970")
    return alarm


@contextlib.contextmanager
def _alone(network: Network) -> Iterator[None]:
    """Two services on one outbox would deliver everything twice."""
    path = folder(network) / "lock"
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    with translate_errors(path):
        lock = sqlite3.connect(path, timeout=1)
    with contextlib.closing(lock):
        with translate_errors(path):
            try:
                lock.execute("PRAGMA journal_mode = OFF")  # A journal would need room.
                lock.execute("BEGIN EXCLUSIVE")
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                    raise
                raise InputError(
                    f"Another alerts service is using {path.parent}. Stop it first."
                ) from None
        yield
