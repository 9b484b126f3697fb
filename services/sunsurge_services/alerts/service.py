"""The alerts service consumes `alarms`, calls the hooks, and produces `deliveries`.

1. Alarms are written to the outbox, which drops repeats, routes them and groups them.
2. Only then is the offset committed.
3. Each hook's worker empties its own queue, so that a slow hook delays no other.
4. What each hook did is published, and then deleted from the outbox.

While the disk is full, alarms wait in memory before step 1, and so no offset is committed.
"""

import contextlib
import logging
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from operator import itemgetter

from prometheus_client import CollectorRegistry, Counter, Gauge

from sunsurge.config.network import Network
from sunsurge.core.errors import MessageError
from sunsurge.core.times import DAY, HOUR
from sunsurge.messages.alarm import Alarm
from sunsurge.messages.wire import Reject, decode
from sunsurge.stages.alarms.rules import is_watched
from sunsurge_services.alerts.hook import HookMetrics, state_folder
from sunsurge_services.alerts.outbox import Outbox
from sunsurge_services.alerts.storage import RETRY_SECONDS, StorageHealth, exclusive_lock
from sunsurge_services.alerts.worker import HookWorker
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
    """Deliver alarms until `stop` is set. Raises `InputError` if another service has the outbox."""
    network, metrics = context.network, _Metrics(context.registry)
    storage = StorageHealth(context.health, metrics.storage_up)
    with contextlib.ExitStack() as stack:
        # The lock is an empty file. If even that cannot be made, no earlier run has left a limit.
        while True:
            with storage.attempt("lock"):
                stack.enter_context(exclusive_lock(state_folder(network)))
                break
            context.health.beat(GROUP)
            if context.stop.wait(RETRY_SECONDS):
                return
        outbox = stack.enter_context(contextlib.closing(Outbox(state_folder(network))))
        _serve(context, outbox, storage, metrics)


def _serve(context: Context, outbox: Outbox, storage: StorageHealth, metrics: "_Metrics") -> None:
    workers = [
        HookWorker(hook, outbox, storage, context, metrics) for hook in context.network.hooks
    ]
    loop = _AlarmLoop(context, outbox, storage, workers, metrics)
    loop.store()
    # The workers start before the bus is reached: an inverter's release does not need it.
    with ThreadPoolExecutor(len(workers) or 1, "hook") as threads:
        running = [threads.submit(worker.run) for worker in workers]
        for future in running:
            # A worker returns early only by failing. The service then stops, and raises its error
            # below.
            future.add_done_callback(lambda _: context.stop.set())
        try:
            with (
                contextlib.closing(context.bus.consumer(GROUP, TOPICS)) as consumer,
                contextlib.closing(context.bus.producer()) as producer,
            ):
                loop.run(consumer, producer)
        finally:
            context.stop.set()
    for future in running:
        future.result()


class _Metrics(HookMetrics):
    """The hooks' metrics, and those of the service as a whole."""

    def __init__(self, registry: CollectorRegistry) -> None:
        super().__init__(registry)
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


@dataclass
class _AlarmLoop:
    """The main thread's loop, which does steps 1, 2 and 4."""

    context: Context
    outbox: Outbox
    storage: StorageHealth
    workers: Sequence[HookWorker]
    metrics: _Metrics
    unstored: list[Alarm] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    orphans_resolved: bool = False
    published: int = 0
    """The position of the last report that the bus has confirmed."""
    next_store: float = 0.0
    next_prune: int = 0

    def run(self, consumer: Consumer, producer: Producer) -> None:
        failing, next_round = False, 0.0
        while not self.context.stop.is_set():
            self.context.health.beat(GROUP)
            try:
                self._poll(consumer)
                # These wait on the bus, and the next alarm should not wait on them each time.
                if time.monotonic() >= next_round:
                    self._housekeeping(consumer)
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
                if not self.orphans_resolved:
                    self.outbox.resolve_orphans(
                        lambda alarm: is_watched(network.stations, network.rules, alarm), now
                    )
                    self.orphans_resolved = True
                while self.unstored:
                    self.outbox.accept(self.unstored[:_ALARMS_PER_WRITE], network.hooks, now)
                    del self.unstored[:_ALARMS_PER_WRITE]
                    self._wake()
                self.next_store = 0.0
            for worker in self.workers:
                worker.preview(self.unstored, complete=len(self.unstored) < MOST_UNSTORED)

    def _poll(self, consumer: Consumer) -> None:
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
        for worker in self.workers:
            worker.wake.set()

    def _publish(self, consumer: Consumer, producer: Producer) -> None:
        """Publish rejects and reports, then commit if every alarm that was read is stored."""
        if self.rejects:
            publish(producer, self.rejects)
            self.rejects.clear()
        with self.storage.attempt("reports"):
            if reports := self.outbox.reports(after=self.published):
                publish(producer, reports.values())
                self.published = max(reports)
            self.outbox.delete_reports(self.published)
        if not self.unstored:
            consumer.commit()

    def _housekeeping(self, consumer: Consumer) -> None:
        """Update the gauges of what is waiting, and prune old alarm ids once an hour."""
        network, now = self.context.network, self.context.clock()
        self.metrics.lag.set(consumer.lag() + len(self.unstored))
        with self.storage.attempt("housekeeping"):
            waiting = self.outbox.waiting()
            for hook in network.hooks:
                notices = waiting[hook.id].notices if hook.id in waiting else 0
                self.metrics.pending.labels(hook.id).set(notices)
            if now >= self.next_prune:
                # An alarm can come again for as long as the bus retains it. Twice that leaves a
                # margin.
                self.outbox.prune_seen(now - round(2 * network.kafka.retention_days * DAY))
                self.next_prune = now + HOUR


def drain(network: Network, timeout: float = 10.0) -> list[str]:
    """Resolve the episodes that are quiet, and wait for the running service to deliver all.

    Call it once `GROUP` has committed every alarm. It gives up when nothing has been
    delivered for `timeout` seconds, and returns a sentence for each hook that fell short.
    """
    hooks = {hook.id for hook in network.hooks}
    with contextlib.closing(Outbox(state_folder(network))) as outbox:
        outbox.close_episodes(wall_clock(), due=_LAST_TIME)
        before, deadline = None, 0.0
        while True:
            waiting = {hook: queue for hook, queue in outbox.waiting().items() if hook in hooks}
            if (left := sum(queue.notices for queue in waiting.values())) != before:
                before, deadline = left, time.monotonic() + timeout
            if not (left or outbox.reports()) or time.monotonic() > deadline:
                break
            time.sleep(0.02)
        undelivered = sorted([*outbox.failures().items(), *waiting.items()], key=itemgetter(0))
    return [
        f"The hook {hook} did not take {notices} of its notices: {error or 'no answer'}."
        for hook, (notices, error) in undelivered
    ]


def _decode(data: bytes) -> Alarm:
    """Return the alarm in a message. Raises `MessageError` if it is none, or is unusable."""
    if len(data) > MAX_ALARM_BYTES:
        raise MessageError(f"{len(data)} bytes is over an alarm's limit of {MAX_ALARM_BYTES}")
    alarm = decode(data, Alarm)
    if not all(abs(time) < _LAST_TIME for time in (alarm.time, alarm.start)):
        raise MessageError("the alarm's time is not in milliseconds since 1970")
    return alarm
