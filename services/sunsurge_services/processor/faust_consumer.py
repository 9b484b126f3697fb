"""A Faust consumer that gives its agent whole fetches, and leaves offsets to the checkpoints.

Faust's own path costs more for each message than detection does, and it acknowledges a message
before its outputs are safe. So each fetch travels to the agent as one event, nothing is
acknowledged, and after a rebalance every partition is sought to where its state stands.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from typing import Any, NamedTuple

import faust
from faust.transport.drivers import aiokafka
from faust.types import TP, Message

from sunsurge_services.bus.contract import BusError
from sunsurge_services.processor.faust_thread import ConsumerThread

_GATHER_SECONDS = 0.02
"""A fetch costs as much as several readings, so it is worth letting a few gather."""

Rewind = Callable[[set[TP], bool], Awaitable[Mapping[TP, int]]]
"""Given the assignment, and whether no rebalance was missed, says where to read each partition."""


class Fetch(NamedTuple):
    epoch: int
    number: int
    """Counts from 1 in each epoch, so that a lost fetch cannot go unnoticed."""
    records: Mapping[Any, list[Any]]


class FetchSchema(faust.Schema[None, Fetch]):
    def loads_key(self, app: Any, message: Message, **_: Any) -> None:
        return None

    def loads_value(self, app: Any, message: Message, **_: Any) -> Any:
        return message.value


class FetchConsumer(aiokafka.Consumer):
    logger = logging.getLogger("faust.consumer")

    rewind: Rewind
    busy: Callable[[], bool]
    turning: asyncio.Lock
    """Held while the agent is at work."""
    epoch = 0
    """Changes with each rebalance, when Faust drops what is in flight: older fetches are void."""

    _thread: ConsumerThread
    _sought = -1
    _fetched = _taken = 0
    _generation = -1
    _next_fetch = 0.0

    def _new_consumer_thread(self) -> ConsumerThread:
        return ConsumerThread(self, loop=self.loop, beacon=self.beacon)

    def dismiss(self) -> None:
        """End the thread, which a stop that was cut short leaves running and in the group."""
        self._thread.dismiss()

    async def on_partitions_revoked(self, revoked: set[TP]) -> None:
        self.epoch += 1
        await super().on_partitions_revoked(revoked)

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        self.epoch += 1
        await super().on_partitions_assigned(assigned, generation_id)

    async def perform_seek(self) -> None:
        """Left to `getmany`, where no fetch can be under way."""

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust's check counts on acknowledgements. The service has its own."""

    def on_buffer_full(self, tp: TP) -> None:
        """The agent's queue of one fetch is pressure enough, and a fetch has no one partition."""

    def take(self, fetch: Fetch) -> bool:
        """Whether the agent should process a fetch. Raises `BusError` if one went missing."""
        if fetch.epoch != self.epoch:
            return False
        self._taken += 1
        if fetch.number != self._taken:
            raise BusError("Faust dropped messages outside a rebalance.")
        return True

    async def getmany(self, timeout: float) -> AsyncIterator[tuple[TP, Message]]:
        """One event for each fetch, an empty one too, since the agent also keeps the time."""
        if not self.flow_active:
            await self.wait(self.can_resume_flow.wait())
            return
        epoch, assigned = self.epoch, self.assignment()
        if self._sought != epoch:
            generation = self.app.consumer_generation_id
            positions = await self.rewind(assigned, generation - self._generation in (0, 1))
            if epoch != self.epoch:
                return
            await self.seek_wait(positions)
            self._read_offset.clear()
            self._sought, self._generation, self._fetched, self._taken = epoch, generation, 0, 0
        await asyncio.sleep(self._next_fetch - time.monotonic())
        # A fetch made while the agent is at work would go stale in its queue.
        async with self.turning:
            self._next_fetch = time.monotonic() + _GATHER_SECONDS
        records, _ = await self._wait_next_records(0.005 if self.busy() else 0.2)
        if assigned and epoch == self.epoch:
            tp = min(assigned)
            self._fetched += 1
            fetch: Any = Fetch(epoch, self._fetched, records or {})
            message = Message(tp.topic, tp.partition, 0, 0.0, 0, None, None, fetch, None, tp=tp)
            message.generation_id = self.app.consumer_generation_id
            yield tp, message
