"""The archive service.

Consumes every result topic into an `ArchiveWriter`, and runs each day's final pass once it has
closed. It produces only `rejects`.
"""

import contextlib
import logging
import sqlite3
import time

from sunsurge.errors import MessageError
from sunsurge.messages.alarm import Alarm
from sunsurge.messages.atmosphere import Atmosphere
from sunsurge.messages.cloud import Cloud
from sunsurge.messages.day import Day
from sunsurge.messages.delivery import Delivery
from sunsurge.messages.event import Event
from sunsurge.messages.observation import Observation
from sunsurge.messages.reject import Reject
from sunsurge.messages.wire import Record, decode
from sunsurge.store.writer import ArchiveWriter
from sunsurge_services.archive.finisher import Finisher
from sunsurge_services.archive.metrics import Metrics
from sunsurge_services.bus.context import Context
from sunsurge_services.bus.contract import BusError, Consumer, Envelope, Producer, publish
from sunsurge_services.bus.rejects import reject

log = logging.getLogger(__name__)

RECORDS: dict[str, type[Record]] = {
    kind.topic: kind for kind in (Event, Day, Alarm, Delivery, Cloud, Atmosphere, Reject)
}
GROUP = "archive"
TOPICS = (Observation.topic, *RECORDS)

_BATCH_SECONDS = 0.2


def run(context: Context) -> None:
    """After a failure, such as a full disk, it reads again from its last commit."""
    metrics = Metrics(context.registry)
    ArchiveWriter(context.network.archive_dir, context.network).db.close()
    with contextlib.closing(context.bus.producer()) as producer:
        while not context.stop.is_set():
            try:
                with (
                    ArchiveWriter(context.network.archive_dir, context.network) as writer,
                    contextlib.closing(context.bus.consumer(GROUP, TOPICS)) as consumer,
                ):
                    _store(context, writer, consumer, producer, metrics)
            except (BusError, OSError, sqlite3.OperationalError) as error:
                log.warning("The archive is waiting, and loses nothing: %s", error)
                metrics.failures.inc()
                context.stop.wait(2)


def _store(
    context: Context,
    writer: ArchiveWriter,
    consumer: Consumer,
    producer: Producer,
    metrics: Metrics,
) -> None:
    finisher = Finisher(writer, metrics)
    while not context.stop.is_set():
        started = time.monotonic()
        envelopes = consumer.poll(0 if finisher.busy else _BATCH_SECONDS)
        with writer.db:
            rejects = [each for envelope in envelopes if (each := _add(envelope, writer, finisher))]
        publish(producer, rejects)
        consumer.commit()
        metrics.stored.inc(len(envelopes) - len(rejects))
        metrics.rejects.inc(len(rejects))
        metrics.lag.set(lag := consumer.lag())
        finisher.work()
        context.health.beat("archive")
        if not (lag or finisher.busy):
            # Each batch costs a sync to disk, so let one gather.
            context.stop.wait(started + _BATCH_SECONDS - time.monotonic())
    finisher.work(everything=True)


def _add(envelope: Envelope, writer: ArchiveWriter, finisher: Finisher) -> Reject | None:
    try:
        if envelope.topic == Observation.topic:
            finisher.touch(
                writer.add_observation(decode(envelope.value, Observation), envelope.arrived)
            )
        else:
            writer.add_record(decode(envelope.value, RECORDS[envelope.topic]))
    except (MessageError, OverflowError) as error:
        if envelope.topic != Reject.topic:
            return reject(envelope, error)
    return None
