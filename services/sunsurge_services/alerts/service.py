"""Alarms in, hooks called, deliveries out.

1. Alarms are written to the outbox, without repeats, routed and grouped.
2. Only then is the offset committed.
3. Each hook's own thread empties its queue, so that a slow hook delays no other.
4. What each hook did is published, and then forgotten.
"""

import contextlib
import logging
import sqlite3
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from sunsurge.config.network import Network
from sunsurge.errors import InputError, MessageError
from sunsurge.messages.alarm import Alarm
from sunsurge.messages.reject import Reject
from sunsurge.messages.wire import decode
from sunsurge.plant.inputs import is_watched
from sunsurge.times import DAY, HOUR
from sunsurge_services.alerts.courier import Courier
from sunsurge_services.alerts.hook import folder
from sunsurge_services.alerts.metrics import Metrics
from sunsurge_services.alerts.outbox import Outbox
from sunsurge_services.bus.context import Context, wall_clock
from sunsurge_services.bus.contract import BusError, Consumer, Envelope, Producer, publish
from sunsurge_services.bus.rejects import reject

log = logging.getLogger(__name__)

GROUP = "alerts"
TOPICS = ("alarms",)

MAX_ALARM_BYTES = 16_384
_ROUND_SECONDS = 0.5
_LAST_TIME = 7_258_118_400_000  # the year 2200


def run(context: Context) -> None:
    network, metrics = context.network, Metrics(context.registry)
    with _alone(network), contextlib.closing(Outbox(folder(network))) as outbox:
        outbox.retire(lambda alarm: is_watched(network, alarm), context.clock())
        couriers = [Courier(hook, outbox, context, metrics) for hook in network.hooks]
        # The couriers start before the bus is reached: an inverter's release does not need it.
        with ThreadPoolExecutor(len(couriers) or 1, "hook") as threads:
            running = [threads.submit(courier.run) for courier in couriers]
            for each in running:
                each.add_done_callback(lambda _: context.stop.set())
            try:
                with (
                    contextlib.closing(context.bus.consumer(GROUP, TOPICS)) as consumer,
                    contextlib.closing(context.bus.producer()) as producer,
                ):
                    _Intake(context, outbox, couriers, metrics, consumer, producer).run()
            finally:
                context.stop.set()
        for each in running:
            each.result()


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
            waiting = {hook: each for hook, each in outbox.waiting().items() if hook in hooks}
            if (left := sum(each.notices for each in waiting.values())) != before:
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
    couriers: Sequence[Courier]
    metrics: Metrics
    consumer: Consumer
    producer: Producer
    rejects: list[Reject] = field(default_factory=list)
    next_prune: int = 0

    def run(self) -> None:
        failing, next_round = False, 0.0
        while not self.context.stop.is_set():
            self.context.health.beat(GROUP)
            try:
                self._take(self.consumer.poll(0.2))
                # These wait on the bus, and the next alarm should not wait on them each time.
                if time.monotonic() >= next_round:
                    self._keep_house()
                    self._publish()
                    next_round = time.monotonic() + _ROUND_SECONDS
                failing = False
            except BusError as error:
                if not failing:
                    log.warning("%s Trying again.", error)
                failing = True
                self.context.stop.wait(1)

    def _take(self, envelopes: Sequence[Envelope]) -> None:
        alarms = []
        for envelope in envelopes:
            try:
                alarms.append(_decode(envelope.value))
            except MessageError as error:
                self.rejects.append(reject(envelope, error))
                self.metrics.rejects.inc()
        now = self.context.clock()
        if alarms:
            self.outbox.accept(alarms, self.context.network.hooks, now)
            self._wake()
        # Behind a backlog, the alarm that continues an episode may be waiting still.
        if not self.consumer.lag() and self.outbox.close_episodes(now, due=now):
            self._wake()

    def _wake(self) -> None:
        for courier in self.couriers:
            courier.wake.set()

    def _publish(self) -> None:
        reports = self.outbox.reports()
        if reports or self.rejects:
            publish(self.producer, [*self.rejects, *reports.values()])
            self.rejects.clear()
            self.outbox.reported(max(reports, default=0))
        self.consumer.commit()

    def _keep_house(self) -> None:
        network, now = self.context.network, self.context.clock()
        self.metrics.lag.set(self.consumer.lag())
        waiting = self.outbox.waiting()
        for hook in network.hooks:
            notices = waiting[hook.id].notices if hook.id in waiting else 0
            self.metrics.pending.labels(hook.id).set(notices)
        if now >= self.next_prune:
            self.next_prune = now + HOUR
            self.outbox.forget(now - round(2 * network.kafka.retention_days * DAY))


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
    folder(network).mkdir(parents=True, exist_ok=True)
    with contextlib.closing(sqlite3.connect(folder(network) / "lock", timeout=1)) as lock:
        try:
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError:
            raise InputError(
                f"Another alerts service is using {folder(network)}. Stop it first."
            ) from None
        yield
