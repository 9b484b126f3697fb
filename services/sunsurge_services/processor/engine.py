"""The processor's loop and its commit order, the same under every driver."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol

from sunsurge.detection.detector import Cache
from sunsurge_services.bus.contract import Envelope
from sunsurge_services.processor.checkpoint import Checkpoint, Offsets
from sunsurge_services.processor.metrics import Metrics
from sunsurge_services.processor.partition import Outgoing, Partition
from sunsurge_services.processor.station import StationTask
from sunsurge_services.runtime.context import Context

_SLOW_WORK_SECONDS = 0.05
"""How long one turn spends on stations that start a new day, while others may have an alarm."""
_MAX_WAITING_BYTES = 16_000_000


class Link(Protocol):
    """The engine's way out. After any error, the engine must be rebuilt from its checkpoints."""

    async def send(self, messages: Iterable[Outgoing]) -> None:
        """Queue messages. Those of one topic and partition keep their order."""

    async def confirm(self) -> None:
        """Wait until all that was sent is stored, or raise `BusError`."""

    async def commit(self, partition: int, offsets: Offsets) -> None:
        """Show outside tools how far the input is done. The checkpoint says where to resume."""

    def lag(self, partition: int, offsets: Offsets) -> int | None:
        """How many messages come after `offsets`, or None if that is not known. Never blocks."""


class Engine:
    def __init__(
        self,
        context: Context,
        link: Link,
        homes: Mapping[str, int],
        cache: Cache | None,
        metrics: Metrics,
    ) -> None:
        self.partitions: dict[int, Partition] = {}
        self._context, self._link, self._homes = context, link, homes
        self._cache, self._metrics = cache, metrics
        self._saved_at: dict[int, float] = {}
        self._watched_at = 0.0
        self._waiting_bytes = 0

    @property
    def busy(self) -> bool:
        return any(partition.waiting for partition in self.partitions.values())

    def open(self, number: int, checkpoint: Checkpoint) -> None:
        context, network = self._context, self._context.network
        tasks = {
            station.id: StationTask(station, network, self._cache, context.clock())
            for station in network.stations
            if self._homes[station.id] == number
        }
        partition = Partition(number, tasks, self._homes, checkpoint, context, self._metrics)
        self.partitions[number], self._saved_at[number] = partition, time.monotonic()
        self._metrics.follow(tasks)
        context.health.beat("processor")

    def close(self, number: int) -> None:
        self._metrics.forget(self.partitions.pop(number).tasks)

    async def turn(self, batches: Mapping[int, Sequence[Envelope]]) -> None:
        """Take a batch of messages, which may be empty, and do what is due."""
        for number, envelopes in batches.items():
            if not self.partitions[number].unsaved:
                self._saved_at[number] = time.monotonic()
            self._waiting_bytes += sum(len(envelope.value) for envelope in envelopes)
            await self._link.send(self.partitions[number].receive(envelopes))
        await self._work()
        now = time.monotonic()
        if now - self._watched_at >= 1:
            self._watched_at = now
            await self._watch()
        await self._link.confirm()
        if due := self._most_overdue(now):
            await self.checkpoint(due)
        self._context.health.beat("processor")

    async def checkpoint(self, partition: Partition) -> None:
        link = self._link
        for station in list(partition.waiting):
            await link.send(partition.work(station))
        # 1. The outputs are confirmed.
        await link.confirm()
        # 2. The state is saved: each station that changed, and then where to resume.
        await link.send(partition.save_stations())
        await link.confirm()
        await link.send([partition.save_marker()])
        await link.confirm()
        # 3. The offsets are committed.
        await link.commit(partition.number, partition.saved_offsets)
        self._saved_at[partition.number] = time.monotonic()
        self._metrics.checkpoints.inc()

    async def checkpoint_all(self) -> None:
        for partition in list(self.partitions.values()):
            if partition.unsaved:
                await self.checkpoint(partition)

    async def _work(self) -> None:
        slow = []
        for partition in self.partitions.values():
            for station, task in list(partition.waiting.items()):
                if task.can_wait:
                    slow.append((partition, station))
                else:
                    await self._link.send(partition.work(station))
        deadline = time.monotonic() + _SLOW_WORK_SECONDS
        for partition, station in slow:
            if time.monotonic() > deadline and self._waiting_bytes < _MAX_WAITING_BYTES:
                return
            await self._link.send(partition.work(station))
        self._waiting_bytes = 0

    async def _watch(self) -> None:
        lags = {n: self._link.lag(n, each.offsets) for n, each in self.partitions.items()}
        if lags:
            self._metrics.lag.set(sum(math.nan if lag is None else lag for lag in lags.values()))
        for number, partition in self.partitions.items():
            await self._link.send(partition.watch(caught_up=lags[number] == 0))

    def _most_overdue(self, now: float) -> Partition | None:
        """One partition a turn, so that saving never holds up an alarm for long."""
        interval = self._context.network.processor.checkpoint_seconds
        due = [
            partition
            for number, partition in self.partitions.items()
            if partition.unsaved
            and now - self._saved_at[number] >= (3 if partition.waiting else 1) * interval
        ]
        return min(due, key=lambda each: self._saved_at[each.number], default=None)
