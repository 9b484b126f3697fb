"""One station inside a processor: its pipeline, and the messages waiting for it."""

import logging
from collections.abc import Iterator

import msgspec

from sunsurge.config.network import Network
from sunsurge.config.station import Station
from sunsurge.detection.cache import Cache
from sunsurge.errors import MessageError
from sunsurge.messages.cloud import Cloud
from sunsurge.messages.frame import MAX_FRAME_SPAN, Frame, join
from sunsurge.messages.observation import Observation
from sunsurge.messages.wire import Message
from sunsurge.pipeline import Pipeline
from sunsurge.plant.silence import Silence
from sunsurge.times import DAY, SECOND, iso
from sunsurge_services.bus.contract import Envelope
from sunsurge_services.bus.rejects import reject
from sunsurge_services.processor.checkpoint import INPUTS, Offsets, StationRecord

log = logging.getLogger(__name__)


class StationTask:
    def __init__(self, station: Station, network: Network, cache: Cache | None, now: int) -> None:
        self.offsets: Offsets = dict.fromkeys(INPUTS, 0)
        """Of the last saved record. Messages before these are already in the state."""
        self.heard = now
        """When new readings last arrived, or when the wait for the first began."""
        self.can_wait = False
        """The waiting messages start a new day, which is slow, and hold nothing alarming."""
        self._station, self._network, self._cache = station, network, cache
        self._pipeline = Pipeline(station, network, cache)
        self._silence = Silence(station, network.rules)
        self._future = round(network.processor.future_seconds * SECOND)
        self._inbox: list[tuple[Envelope, Frame | Cloud]] = []

    def accept(self, envelope: Envelope, message: Frame | Cloud) -> None:
        """Queue a message. Raises `MessageError` if it cannot be used."""
        if isinstance(message, Frame) and (span := self._pipeline.check(message)):
            first, last = span
            if last > envelope.arrived + self._future:
                raise MessageError(f"{iso(last)} is in the future; check the logger's clock")
            if last - first > MAX_FRAME_SPAN:
                raise MessageError(f"a frame may span at most {MAX_FRAME_SPAN // DAY} days")
            slow = self.can_wait or (not self._inbox and self._pipeline.starts_day(message, last))
            self.can_wait = slow and not self._alarming(message)
        self._inbox.append((envelope, message))

    def work(self) -> list[Message]:
        """Take all that is waiting. Frames go in together, which changes nothing but the cost."""
        messages: list[Message] = []
        for envelopes, message in self._joined():
            try:
                if isinstance(message, Cloud):
                    messages += self._pipeline.receive(message)
                    continue
                results = self._pipeline.step(message)
            except Exception as error:
                log.exception("Station %s: a message could not be processed.", self._station.id)
                messages += [reject(each, f"internal error: {error!r}") for each in envelopes]
                continue
            messages += self._silence.hear(results, self.heard, envelopes[-1].arrived)
            if any(type(each) is Observation and not each.late for each in results):
                self.heard = envelopes[-1].arrived
            messages += results
        self._inbox, self.can_wait = [], False
        return messages

    def watch(self, now: int) -> list[Message]:
        return [*self._silence.check(self.heard, now)]

    def prepare(self, now: int) -> None:
        self._pipeline.prepare(now)

    def save(self, offsets: Offsets) -> StationRecord:
        self.offsets = {topic: max(offsets[topic], self.offsets[topic]) for topic in INPUTS}
        return StationRecord(self.offsets, self.heard, self._pipeline.save(), self._silence.save())

    def restore(self, record: StationRecord) -> None:
        self.offsets, self.heard = record.offsets, record.heard
        try:
            self._pipeline.restore(record.pipeline)
            self._silence.restore(record.silence)
        except (msgspec.DecodeError, ValueError) as error:
            log.error(
                "Station %s starts afresh: its state is unusable (%s).", self._station.id, error
            )
            self._pipeline = Pipeline(self._station, self._network, self._cache)

    def _alarming(self, frame: Frame) -> bool:
        level = min(self._network.detection.oi_irradiance, self._network.detection.eoi_irradiance)
        return any((column > level).any() for column in frame.values.values())

    def _joined(self) -> Iterator[tuple[list[Envelope], Frame | Cloud]]:
        envelopes: list[Envelope] = []
        frames: list[Frame] = []
        for envelope, message in self._inbox:
            if frames and not (isinstance(message, Frame) and message.continues(frames[-1])):
                yield envelopes, join(frames)
                envelopes, frames = [], []
            if isinstance(message, Cloud):
                yield [envelope], message
            else:
                envelopes.append(envelope)
                frames.append(message)
        if frames:
            yield envelopes, join(frames)
