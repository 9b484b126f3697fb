"""The engine as a Faust agent, on Kafka, with Redis as its cache."""

import asyncio
import contextlib
import gc
import logging
import tempfile
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Mapping
from typing import Any, cast

import faust
from aiokafka.errors import KafkaError
from aiokafka.structs import OffsetAndMetadata, TopicPartition
from faust.types import TP

from sunsurge.errors import InputError
from sunsurge_services.bus.context import Context
from sunsurge_services.bus.contract import MAX_MESSAGE_BYTES, BusError, Envelope
from sunsurge_services.bus.kafka import SESSION_SECONDS, KafkaBus, partition_of
from sunsurge_services.bus.security import tls_context
from sunsurge_services.processor.checkpoint import INPUTS, Checkpoint, Offsets, recover
from sunsurge_services.processor.engine import Engine
from sunsurge_services.processor.faust_consumer import Fetch, FetchConsumer, FetchSchema
from sunsurge_services.processor.metrics import Metrics
from sunsurge_services.processor.partition import Outgoing
from sunsurge_services.processor.redis_cache import RedisCache

log = logging.getLogger(__name__)

_REQUEST_SECONDS = 15
_STALLED_SECONDS = 45


class FaustLink:
    def __init__(self, app: faust.App, bus: KafkaBus) -> None:
        self._app, self._name = app, bus.name
        self._unconfirmed: list[Any] = []

    async def send(self, messages: Iterable[Outgoing]) -> None:
        send, urgent = self._app.producer.send, False
        for topic, partition, key, value in messages:
            sent = await send(self._name(topic), key.encode(), value, partition, None, None)
            self._unconfirmed.append(sent)
            urgent |= topic == "alarms"
        if urgent:
            await self.confirm()

    async def confirm(self) -> None:
        # Faust's `send` only queues. A failed delivery shows nowhere but in its future.
        unconfirmed, self._unconfirmed = self._unconfirmed, []
        for outcome in await asyncio.gather(*unconfirmed, return_exceptions=True):
            if isinstance(outcome, BaseException):
                raise outcome

    async def commit(self, partition: int, offsets: Offsets) -> None:
        """This only shows lag to outside tools: the checkpoint says where to resume."""
        thread = self._app.consumer._thread  # type: ignore[attr-defined]
        marks = {
            TopicPartition(self._name(topic), partition): OffsetAndMetadata(offset, "")
            for topic, offset in offsets.items()
        }

        async def commit() -> None:
            with contextlib.suppress(KafkaError, TimeoutError):
                await asyncio.wait_for(thread._ensure_consumer().commit(marks), 2)

        await thread.call_thread(commit)

    def lag(self, partition: int, offsets: Offsets) -> int:
        try:
            ends = [
                self._app.consumer.highwater(TP(self._name(each), partition)) for each in INPUTS
            ]
        except (AssertionError, KafkaError):
            return 0
        return sum(
            max(0, (end or 0) - offsets[each]) for each, end in zip(INPUTS, ends, strict=True)
        )


async def serve(context: Context, bus: KafkaBus, group: str, count: int, metrics: Metrics) -> None:
    """Run until `stop`. Raises `BusError` if Faust crashes, or lives on without progress."""
    network = context.network
    homes = {station.id: partition_of(station.id, count) for station in network.stations}
    cache = RedisCache(network.redis, metrics.cache) if network.redis else None
    with tempfile.TemporaryDirectory(prefix="sunsurge-faust-") as scratch:
        app = _app(bus, group, scratch)
        app.transport.Consumer = FetchConsumer  # type: ignore[misc]
        consumer = cast(FetchConsumer, app.consumer)
        engine = Engine(context, FaustLink(app, bus), homes, cache, metrics)
        turning, failures = asyncio.Lock(), list[BaseException]()
        inputs = app.topic(*map(bus.name, INPUTS), schema=FetchSchema(), acks=False)

        @app.agent(inputs, name="detect")
        async def detect(fetches: Any) -> None:
            async for fetch in fetches:
                async with turning:
                    try:
                        if not failures and consumer.take(fetch):
                            await engine.turn(_envelopes(fetch, bus))
                    except Exception as error:  # noqa: BLE001
                        failures.append(error)

        async def rewind(assigned: set[TP], unbroken: bool) -> Mapping[TP, int]:
            async with turning:
                try:
                    await _take_over(engine, bus, {tp.partition for tp in assigned}, unbroken)
                except Exception as error:
                    failures.append(error)
                    raise
                return {
                    TP(bus.name(topic), number): offset
                    for number, partition in engine.partitions.items()
                    for topic, offset in partition.offsets.items()
                }

        consumer.rewind, consumer.busy, consumer.turning = rewind, lambda: engine.busy, turning
        async with _started(app):
            await _supervise(context, app, consumer, failures)
            async with turning:
                # After a failed turn, the state may be ahead of outputs that were never stored.
                if not failures:
                    with contextlib.suppress(Exception):
                        await asyncio.wait_for(engine.checkpoint_all(), 10)
                failures.append(asyncio.CancelledError())


async def _take_over(engine: Engine, bus: KafkaBus, assigned: set[int], unbroken: bool) -> None:
    """Keep the partitions that never left, and load the others from their checkpoints."""
    for number in list(engine.partitions):
        if number not in assigned or not unbroken:
            engine.close(number)
    new = sorted(assigned - engine.partitions.keys())
    saved = await asyncio.to_thread(bus.snapshot, "state", new)
    ends = await asyncio.to_thread(bus.end_offsets, INPUTS, new)
    for number in new:
        checkpoint = recover(saved.pop(number))
        if any(checkpoint.offsets[topic] > ends[topic, number] for topic in INPUTS):
            log.warning("Partition %d is shorter than its checkpoint; reading all of it.", number)
            start = dict.fromkeys(INPUTS, 0)
            for record in checkpoint.records.values():
                record.offsets = start
            checkpoint = Checkpoint(start, checkpoint.records)
        engine.open(number, checkpoint)
        await asyncio.sleep(0)
    # The stations' objects live long. Walking them at every collection would hold up alarms.
    gc.unfreeze()
    gc.collect()
    gc.freeze()
    log.info("Processing partitions: %s.", ", ".join(map(str, sorted(assigned))) or "none")


async def _supervise(
    context: Context, app: faust.App, consumer: FetchConsumer, failures: list[BaseException]
) -> None:
    context.health.beat("processor")
    while not context.stop.is_set():
        await asyncio.sleep(0.1)
        if failure := next(iter(failures), app.crash_reason):
            if isinstance(failure, InputError):
                raise failure
            raise BusError(f"Kafka failed the processor ({failure!r}).") from failure
        if app.unassigned and not app.rebalancing:
            context.health.beat("processor")
        if context.health.ages()["processor"] > _STALLED_SECONDS:
            raise BusError(f"The processor has made no progress for {_STALLED_SECONDS} s.")


@contextlib.asynccontextmanager
async def _started(app: faust.App) -> AsyncIterator[None]:
    async def start() -> None:
        try:
            await app.start()
        except Exception as error:  # noqa: BLE001
            await app.crash(error)

    starting = asyncio.create_task(start())
    try:
        yield
    finally:
        starting.cancel()
        with contextlib.suppress(Exception):
            await asyncio.wait_for(app.stop(), 10)
        cast(FetchConsumer, app.consumer).dismiss()


def _envelopes(fetch: Fetch, bus: KafkaBus) -> dict[int, list[Envelope]]:
    batches: dict[int, list[Envelope]] = defaultdict(list)
    for (name, number), records in fetch.records.items():
        topic = name.removeprefix(bus.name(""))
        batches[number] += [
            Envelope(
                topic,
                number,
                each.offset,
                each.timestamp,
                (each.key or b"").decode(errors="replace"),
                each.value or b"",
            )
            for each in records
        ]
    return batches


def _app(bus: KafkaBus, group: str, scratch: str) -> faust.App:
    kafka = bus.settings
    tls = tls_context(kafka.tls) if kafka.tls else None
    credentials: Any = tls
    if kafka.sasl:
        credentials = faust.SASLCredentials(
            username=kafka.sasl.username,
            password=kafka.sasl.password.reveal(),
            mechanism=kafka.sasl.mechanism,
            ssl_context=tls,
        )
    return faust.App(
        bus.name(group),
        loop=asyncio.get_running_loop(),
        broker=[f"kafka://{broker}" for broker in kafka.brokers],
        broker_credentials=credentials,
        broker_session_timeout=SESSION_SECONDS,
        broker_heartbeat_interval=1,
        broker_request_timeout=_REQUEST_SECONDS,
        broker_rebalance_timeout=_REQUEST_SECONDS - 3,
        broker_max_poll_records=20_000,
        broker_check_crcs=False,
        consumer_max_fetch_size=1_000_000,
        producer_max_request_size=MAX_MESSAGE_BYTES + 10_000,
        producer_max_batch_size=262_144,
        producer_request_timeout=_REQUEST_SECONDS,
        stream_buffer_maxsize=1,
        stream_wait_empty=False,
        stream_recovery_delay=0,
        table_standby_replicas=0,
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
        datadir=scratch,
    )
