"""The stations of one partition: envelopes in, messages to send out. It does no I/O."""

import logging
import time
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from sunsurge.core.errors import MessageError
from sunsurge.core.times import SECOND
from sunsurge.messages.alarm import Alarm
from sunsurge.messages.atmosphere import Cloud
from sunsurge.messages.frame import Frame
from sunsurge.messages.observation import Observation
from sunsurge.messages.wire import Message, decode, encode, pack
from sunsurge_services.bus.contract import Envelope, reject
from sunsurge_services.processor.checkpoint import MARKER_KEY, Checkpoint, Marker, Offsets, progress
from sunsurge_services.processor.metrics import Metrics
from sunsurge_services.processor.salvage import Loss, count_readings, read_frame
from sunsurge_services.processor.station import StationTask, removed_station
from sunsurge_services.runtime.context import Context

log = logging.getLogger(__name__)

_GRACE = 15 * SECOND
"""After a start, edge agents get this long to reconnect before a station counts as silent."""
_MAX_DELAY = 5 * SECOND
"""Further behind than this, the bus is away or a backlog is being read, and nothing is closed."""
_CLOSING_SECONDS = 0.02
"""How long one watch spends on closing, since a whole region may fall silent at once."""


class Outgoing(NamedTuple):
    topic: str
    partition: int
    key: str
    value: bytes


class Partition:
    """`tasks` are the stations of this partition, and `partition_by_station` has all of them."""

    def __init__(
        self,
        number: int,
        tasks: dict[str, StationTask],
        partition_by_station: Mapping[str, int],
        checkpoint: Checkpoint,
        context: Context,
        metrics: Metrics,
    ) -> None:
        self.number, self.tasks = number, tasks
        self.offsets = dict(checkpoint.offsets)
        self.saved_offsets: Offsets = {}
        """Empty at first, since a crash may have come between the last marker and its commit."""
        self.waiting: dict[str, StationTask] = {}
        self._partition_by_station, self._clock, self._metrics = (
            partition_by_station,
            context.clock,
            metrics,
        )
        self._historical = round(context.network.rules.historical_after * SECOND)
        self._changed: set[str] = set()
        self._arrived = 0
        self._removed: dict[str, StationTask] = {}
        self._topic_ids = checkpoint.topic_ids
        for station, task in tasks.items():
            if station in checkpoint.records:
                task.restore(checkpoint.records[station])
            task.prepare(self._clock())
        for station, record in checkpoint.records.items():
            if station not in partition_by_station and (
                removed := removed_station(record, context.network, self._clock())
            ):
                log.info("Station %s has left the config. What it left open is closed.", station)
                self._removed[station] = removed
        self.waiting |= {station: task for station, task in tasks.items() if task.has_output}
        self.waiting |= self._removed
        self._opened = self._read_to = self._listening_since = self._clock()
        self._watched = time.monotonic()

    @property
    def unsaved(self) -> bool:
        return bool(self._changed) or self.offsets != self.saved_offsets

    def receive(self, envelopes: Iterable[Envelope]) -> Iterator[Outgoing]:
        """Hand each message to its station, and reject those that cannot be used."""
        for envelope in envelopes:
            topic, _, offset, arrived, _, value = envelope
            if topic == "readings":
                # Scenes may be read far ahead of a backlog of readings.
                self._arrived = arrived
            if offset < self.offsets[topic]:
                self.saved_offsets = {}
                continue
            self.offsets[topic] = offset + 1
            try:
                message, losses = _read(topic, value)
                station = message.station
                if task := self.tasks.get(station):
                    if offset >= task.offsets[topic]:
                        task.accept(envelope, message, losses)
                        self.waiting[station] = task
                elif station in self._partition_by_station:
                    # Sent without a key, or by a client that hashes keys in another way.
                    yield Outgoing(topic, self._partition_by_station[station], station, value)
                else:
                    if isinstance(message, Frame):
                        self._metrics.dropped.labels("unknown_station").inc(count_readings(message))
                    raise MessageError(f"the config has no station {station[:64]!r}")
            except MessageError as error:
                yield from self._outgoing([reject(envelope, error)])

    def work(self, station: str) -> list[Outgoing]:
        self._changed.add(station)
        task = self.waiting.pop(station)
        messages = task.work()
        while task.dropped:
            cause, readings = task.dropped.popitem()
            self._metrics.dropped.labels(cause).inc(readings)
        return self._outgoing(messages)

    def watch(self, caught_up: bool) -> Iterator[Outgoing]:
        """Look for silent stations. In a backlog, the present is where the reading has got to."""
        now = self._clock()
        present = now if caught_up else self._arrived
        self._read_to = max(self._read_to, present)
        # A processor that waits for the bus, or is paused, does not get here at all meanwhile.
        watched, self._watched = self._watched, time.monotonic()
        if max(now - self._read_to, (self._watched - watched) * SECOND) > _MAX_DELAY:
            self._listening_since = now
        if now - self._opened < _GRACE:
            return
        closing_seconds = 0.0
        for station, task in self.tasks.items():
            if station in self.waiting:
                continue
            closed = None
            if closing_seconds < _CLOSING_SECONDS:
                began = time.monotonic()
                if (closed := task.close_silent(present, self._listening_since)) is not None:
                    closing_seconds += time.monotonic() - began
            if (alarms := task.watch(present)) or closed is not None:
                self._changed.add(station)
                yield from self._outgoing([*alarms, *(closed or ())])

    def save_stations(self) -> Iterator[Outgoing]:
        """Only once nothing is `waiting`, and all output so far is confirmed."""
        changed, self._changed = self._changed, set()
        for station in changed:
            record = (self.tasks.get(station) or self._removed.pop(station)).save(self.offsets)
            record.topic_ids = self._topic_ids
            yield Outgoing("state", self.number, station, pack(record))

    def save_marker(self) -> Outgoing:
        """Only once `save_stations` is confirmed."""
        self.saved_offsets = dict(self.offsets)
        stations = {station: progress(task.offsets) for station, task in self.tasks.items()}
        marker = Marker(self.offsets, stations, topic_ids=self._topic_ids)
        return Outgoing("state", self.number, MARKER_KEY, pack(marker))

    def _outgoing(self, messages: list[Message]) -> list[Outgoing]:
        now, outgoing = self._clock(), []
        for message in messages:
            if isinstance(message, Alarm):
                message.historical = now - message.time > self._historical
            self._metrics.observe(message, now)
            for part in message.split() if isinstance(message, Observation) else (message,):
                outgoing.append(Outgoing(part.topic, self.number, part.station, encode(part)))
        return outgoing


def _read(topic: str, value: bytes) -> tuple[Frame | Cloud, list[Loss]]:
    return read_frame(value) if topic == "readings" else (decode(value, Cloud), [])
