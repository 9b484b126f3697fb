"""The archive service.

Consumes every result topic into an `ArchiveWriter`, and runs each day's final pass once it has
closed. It closes by the clock what no message will, reports a processor with other settings,
deletes what is past retention, and produces only `rejects`.
"""

import contextlib
import logging
import sqlite3
import time
from collections.abc import Iterator

from sunsurge.core.errors import MessageError
from sunsurge.messages.alarm import Alarm, Delivery
from sunsurge.messages.atmosphere import Atmosphere, Cloud
from sunsurge.messages.detection import Day, Event
from sunsurge.messages.observation import Observation
from sunsurge.messages.wire import Record, Reject, decode
from sunsurge.store.database import StorageError, explained
from sunsurge.store.writer import ArchiveWriter
from sunsurge_services.archive.health import Metrics, MismatchReport, Trouble
from sunsurge_services.archive.maintenance import Backstop, Finisher, Pruner
from sunsurge_services.bus.contract import BusError, Envelope, Producer, publish, reject
from sunsurge_services.runtime.context import Context

log = logging.getLogger(__name__)

RECORDS: dict[str, type[Record]] = {
    kind.topic: kind for kind in (Event, Day, Alarm, Delivery, Cloud, Atmosphere, Reject)
}
GROUP = "archive"
TOPICS = (Observation.topic, *RECORDS)

_BATCH_SECONDS = 0.2
_RETRY_SECONDS = 1.0
_JOINED_SECONDS = 60.0
"""After this long a consumer has heard from all its partitions, and knows its lag."""


def run(context: Context) -> None:
    """After a failure, such as a full disk, it reads again from its last commit."""
    network, metrics = context.network, Metrics(context.registry)
    network.archive_dir.mkdir(parents=True, exist_ok=True)
    trouble = Trouble(network.archive_dir, context.health, metrics)
    with contextlib.ExitStack() as stack:
        producer = stack.enter_context(contextlib.closing(context.bus.producer()))
        service = None
        while not context.stop.is_set():
            with _waited_out(context, trouble, "messages"):
                if service is None:
                    # The writer stays open through failures: on a full disk no reader could
                    # open the database if it were closed.
                    writer = ArchiveWriter(network.archive_dir, network, context.clock())
                    service = _Service(context, stack.enter_context(writer), metrics, trouble)
                service.consume(producer)


class _Service:
    def __init__(
        self, context: Context, writer: ArchiveWriter, metrics: Metrics, trouble: Trouble
    ) -> None:
        self._context, self._writer = context, writer
        self._metrics, self._trouble = metrics, trouble
        self._finisher, self._pruner = Finisher(writer, metrics), Pruner(writer, context)
        self._backstop = Backstop(writer, self._finisher, context)
        self._mismatches = MismatchReport(writer, context.health, metrics)
        self._adopted = False

    def consume(self, producer: Producer) -> None:
        context, finisher, trouble = self._context, self._finisher, self._trouble
        self._writer.reload()
        self._pruner.work()
        trouble.require_room()
        if not self._adopted:
            if count := self._writer.adopt_settings():
                log.info("The settings are now the processor's. %d days are finished again.", count)
            self._adopted = True
        began = time.monotonic()
        with contextlib.closing(context.bus.consumer(GROUP, TOPICS)) as consumer:
            while not context.stop.is_set():
                started = time.monotonic()
                envelopes = consumer.poll(0 if finisher.busy else _BATCH_SECONDS)
                self._metrics.lag.set(lag := consumer.lag())
                trouble.require_room()
                self._store(envelopes, producer)
                consumer.commit()
                if envelopes or (
                    trouble.has("messages") and not context.bus.uncommitted(GROUP, TOPICS)
                ):
                    trouble.worked("messages")
                with _waited_out(context, trouble, "days"):
                    self._mismatches.work()
                    if not lag and self._backstop.is_time() and self._is_caught_up(began):
                        self._backstop.work()
                    finisher.work()
                    self._pruner.work()
                    trouble.worked("days")
                trouble.review()
                context.health.beat(GROUP)
                if not (lag or finisher.busy):
                    # Each batch costs a sync to disk, so let one gather.
                    context.stop.wait(started + _BATCH_SECONDS - time.monotonic())
        finisher.work(everything=True)

    def _is_caught_up(self, began: float) -> bool:
        """A new consumer reports no lag either, so at first the bus is asked."""
        if time.monotonic() - began > _JOINED_SECONDS:
            return True
        return not self._context.bus.uncommitted(GROUP, TOPICS)

    def _store(self, envelopes: list[Envelope], producer: Producer) -> None:
        with self._writer.db:
            rejects = [each for envelope in envelopes if (each := self._add(envelope))]
        publish(producer, rejects)
        self._metrics.stored.inc(len(envelopes) - len(rejects))
        self._metrics.rejects.inc(len(rejects))

    def _add(self, envelope: Envelope) -> Reject | None:
        writer, value, arrived = self._writer, envelope.value, envelope.arrived
        try:
            if envelope.topic == Observation.topic:
                key = writer.add_observation(decode(value, Observation), arrived)
                self._finisher.touch(key)
                self._backstop.hear(key, arrived)
            else:
                writer.add_record(decode(value, RECORDS[envelope.topic]), arrived)
        except (OSError, sqlite3.Error):
            raise
        except Exception as error:
            if not isinstance(error, MessageError):
                log.exception("A message on %s could not be stored.", envelope.topic)
            if envelope.topic != Reject.topic:
                return reject(envelope, error)
        return None


@contextlib.contextmanager
def _waited_out(context: Context, trouble: Trouble, task: str) -> Iterator[None]:
    """Failures that pass. A damaged database is not one, and ends the service."""
    folder = context.network.archive_dir
    try:
        with explained(folder):
            yield
        return
    except (BusError, StorageError) as error:
        trouble.failed(task, str(error))
    except OSError as error:
        trouble.failed(task, f"Cannot write to {folder} ({error}). Check the disk's free space.")
    context.health.beat(GROUP)
    context.stop.wait(_RETRY_SECONDS)
