"""The archive service.

It consumes observations and every kind of record, stores them with an `ArchiveWriter`, and
produces only `rejects`. `_ArchiveService.consume` is its loop.
"""

import contextlib
import logging
import time
from collections.abc import Iterator

from sunsurge.core.errors import MessageError, TransientError
from sunsurge.messages.alarm import Alarm, Delivery
from sunsurge.messages.atmosphere import Atmosphere, Cloud
from sunsurge.messages.detection import Day, Event
from sunsurge.messages.observation import Observation
from sunsurge.messages.wire import Record, Reject, decode
from sunsurge.store.embedded import open_writer
from sunsurge.store.writer import ArchiveWriter
from sunsurge_services.archive.health import Metrics, MismatchReport, StorageHealth
from sunsurge_services.archive.maintenance import STORAGE_ERRORS, Finisher, OverdueCloser, Pruner
from sunsurge_services.bus.contract import Envelope, Producer, publish, reject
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
    """Run until stopped. After a failure, such as a full disk, read on from the last commit."""
    network, metrics = context.network, Metrics(context.registry)
    network.archive_dir.mkdir(parents=True, exist_ok=True)
    storage = StorageHealth(network.archive_dir, context.health, metrics)
    with contextlib.ExitStack() as stack:
        producer = stack.enter_context(contextlib.closing(context.bus.producer()))
        service = None
        while not context.stop.is_set():
            with _pause_on_outage(context, storage, "messages"):
                if service is None:
                    # The writer stays open through failures: on a full disk no reader could
                    # open the database if it were closed.
                    writer = open_writer(network.archive_dir, network, context.clock())
                    service = _ArchiveService(
                        context, stack.enter_context(writer), metrics, storage
                    )
                service.consume(producer)


class _ArchiveService:
    def __init__(
        self, context: Context, writer: ArchiveWriter, metrics: Metrics, storage: StorageHealth
    ) -> None:
        self._context, self._writer = context, writer
        self._metrics, self._storage = metrics, storage
        self._finisher, self._pruner = Finisher(writer, metrics), Pruner(writer.archive, context)
        self._closer = OverdueCloser(writer, self._finisher, context)
        self._mismatches = MismatchReport(writer.archive.catalog, context.health, metrics)
        self._adopted = False

    def consume(self, producer: Producer) -> None:
        context = self._context
        self._prepare()
        joined = time.monotonic()
        with contextlib.closing(context.bus.consumer(GROUP, TOPICS)) as consumer:
            while not context.stop.is_set():
                started = time.monotonic()
                envelopes = consumer.poll(0 if self._finisher.busy else _BATCH_SECONDS)
                self._metrics.lag.set(lag := consumer.lag())
                # 1. Store the batch in one transaction, and publish what was refused.
                self._store(envelopes, producer)
                # 2. Commit the offsets. A crash before this only repeats idempotent writes.
                consumer.commit()
                self._note_recovery(envelopes)
                # 3. Finish days, close what is overdue, and prune.
                self._maintain(lag, joined)
                context.health.beat(GROUP)
                if not (lag or self._finisher.busy):
                    # Each batch costs a sync to disk, so let one gather.
                    context.stop.wait(started + _BATCH_SECONDS - time.monotonic())
        self._finisher.work(stopping=True)

    def _store(self, envelopes: list[Envelope], producer: Producer) -> None:
        self._storage.require_room()
        # With nothing to store, the service does not wait for a lock that a command may hold.
        with self._writer.transaction() if envelopes else contextlib.nullcontext():
            rejects = [refused for envelope in envelopes if (refused := self._add(envelope))]
        publish(producer, rejects)
        self._metrics.stored.inc(len(envelopes) - len(rejects))
        self._metrics.rejects.inc(len(rejects))

    def _add(self, envelope: Envelope) -> Reject | None:
        writer, value, arrived = self._writer, envelope.value, envelope.arrived
        try:
            if envelope.topic == Observation.topic:
                key = writer.add_observation(decode(value, Observation), arrived)
                self._finisher.touch(key)
                self._closer.note_arrival(key, arrived)
            else:
                writer.add_record(decode(value, RECORDS[envelope.topic]), arrived)
        except STORAGE_ERRORS:
            raise
        except Exception as error:
            if not isinstance(error, MessageError):
                log.exception("A message on %s could not be stored.", envelope.topic)
            # A reject of a reject would come back here for ever.
            if envelope.topic != Reject.topic:
                return reject(envelope, error)
        return None

    def _maintain(self, lag: int, joined: float) -> None:
        # A failure here is a task of its own, so that messages are still stored meanwhile.
        with _pause_on_outage(self._context, self._storage, "days"):
            self._mismatches.work()
            if not lag and self._closer.is_due() and self._is_caught_up(joined):
                self._closer.work()
            self._finisher.work()
            self._pruner.work()
            self._storage.worked("days")
        self._storage.clear_if_steady()

    def _prepare(self) -> None:
        """Get ready to consume, at the start and after each failure."""
        self._writer.reload()
        # Pruning comes before the check for room, because it may be what makes the room.
        self._pruner.work()
        self._storage.require_room()
        if not self._adopted:
            if count := self._writer.adopt_settings():
                log.info("The settings are now the processor's. %d days are finished again.", count)
            self._adopted = True

    def _note_recovery(self, envelopes: list[Envelope]) -> None:
        """An empty batch shows that storing works only if there is nothing left to store."""
        if self._storage.is_failing("messages") and (envelopes or not self._has_backlog()):
            self._storage.worked("messages")

    def _is_caught_up(self, joined: float) -> bool:
        """A new consumer reports no lag either, so at first the bus is asked."""
        return time.monotonic() - joined > _JOINED_SECONDS or not self._has_backlog()

    def _has_backlog(self) -> bool:
        return bool(self._context.bus.uncommitted(GROUP, TOPICS))


@contextlib.contextmanager
def _pause_on_outage(context: Context, storage: StorageHealth, task: str) -> Iterator[None]:
    """Report an outage and wait a moment. A damaged catalog is no outage, and ends the service."""
    try:
        yield
        return
    except TransientError as error:
        storage.failed(task, str(error))
    except OSError as error:
        folder = context.network.archive_dir
        storage.failed(task, f"Cannot write to {folder} ({error}). Check the disk's free space.")
    context.health.beat(GROUP)
    context.stop.wait(_RETRY_SECONDS)
