"""The stations of one partition: envelopes in, messages to send out. It does no I/O."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from sunsurge.errors import MessageError
from sunsurge.messages.alarm import Alarm
from sunsurge.messages.cloud import Cloud
from sunsurge.messages.frame import decode_frame
from sunsurge.messages.observation import Observation
from sunsurge.messages.wire import Message, decode, encode, pack
from sunsurge.times import SECOND
from sunsurge_services.bus.context import Context
from sunsurge_services.bus.contract import Envelope
from sunsurge_services.bus.rejects import reject
from sunsurge_services.processor.checkpoint import MARKER_KEY, Checkpoint, Marker, Offsets, progress
from sunsurge_services.processor.metrics import Metrics
from sunsurge_services.processor.station import StationTask

_GRACE = 15 * SECOND
"""After a start, edge agents get this long to reconnect before a station counts as silent."""


class Outgoing(NamedTuple):
    topic: str
    partition: int
    key: str
    value: bytes


class Partition:
    """`homes` gives each configured station's partition, and `tasks` are those that live here."""

    def __init__(
        self,
        number: int,
        tasks: dict[str, StationTask],
        homes: Mapping[str, int],
        checkpoint: Checkpoint,
        context: Context,
        metrics: Metrics,
    ) -> None:
        self.number, self.tasks = number, tasks
        self.offsets = dict(checkpoint.offsets)
        self.saved_offsets: Offsets = {}
        """Empty at first, since a crash may have come between the last marker and its commit."""
        self.waiting: dict[str, StationTask] = {}
        self._homes, self._clock, self._metrics = homes, context.clock, metrics
        self._historical = round(context.network.rules.historical_after * SECOND)
        self._changed: set[str] = set()
        self._arrived = 0
        for station, task in tasks.items():
            if station in checkpoint.records:
                task.restore(checkpoint.records[station])
            task.prepare(self._clock())
        self._opened = self._clock()

    @property
    def unsaved(self) -> bool:
        return bool(self._changed) or self.offsets != self.saved_offsets

    def receive(self, envelopes: Iterable[Envelope]) -> Iterator[Outgoing]:
        """Hand each message to its station, and reject those that cannot be used."""
        for envelope in envelopes:
            topic, _, offset, self._arrived, _, value = envelope
            if offset < self.offsets[topic]:
                self.saved_offsets = {}
                continue
            self.offsets[topic] = offset + 1
            try:
                message = decode_frame(value) if topic == "readings" else decode(value, Cloud)
                station = message.station
                if task := self.tasks.get(station):
                    if offset >= task.offsets[topic]:
                        task.accept(envelope, message)
                        self.waiting[station] = task
                elif station in self._homes:
                    # Sent without a key, or by a client that hashes keys in another way.
                    yield Outgoing(topic, self._homes[station], station, value)
                else:
                    raise MessageError(f"the config has no station {station[:64]!r}")
            except MessageError as error:
                yield from self._outgoing([reject(envelope, error)])

    def work(self, station: str) -> list[Outgoing]:
        self._changed.add(station)
        return self._outgoing(self.waiting.pop(station).work())

    def watch(self, caught_up: bool) -> Iterator[Outgoing]:
        """Look for silent stations. In a backlog, the present is where the reading has got to."""
        now = self._clock()
        if now - self._opened < _GRACE:
            return
        for station, task in self.tasks.items():
            if station not in self.waiting and (
                alarms := task.watch(now if caught_up else self._arrived)
            ):
                self._changed.add(station)
                yield from self._outgoing(alarms)

    def save_stations(self) -> Iterator[Outgoing]:
        """Only once nothing is `waiting`, and all output so far is confirmed."""
        changed, self._changed = self._changed, set()
        for station in changed:
            record = self.tasks[station].save(self.offsets)
            yield Outgoing("state", self.number, station, pack(record))

    def save_marker(self) -> Outgoing:
        """Only once `save_stations` is confirmed."""
        self.saved_offsets = dict(self.offsets)
        stations = {station: progress(task.offsets) for station, task in self.tasks.items()}
        return Outgoing("state", self.number, MARKER_KEY, pack(Marker(self.offsets, stations)))

    def _outgoing(self, messages: list[Message]) -> list[Outgoing]:
        now, outgoing = self._clock(), []
        for message in messages:
            if isinstance(message, Alarm):
                message.historical = now - message.time > self._historical
            self._metrics.observe(message, now)
            for part in message.split() if isinstance(message, Observation) else (message,):
                outgoing.append(Outgoing(part.topic, self.number, part.station, encode(part)))
        return outgoing
