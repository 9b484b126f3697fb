"""A partition's saved state, on the compacted `state` topic.

Each station has a record that says how far into the input it is. A marker, written after them,
says where to resume. The two need no transaction: any record is a true state of its station,
since the pipeline is deterministic, and input that a record already covers is skipped.

An offset means something only in the topic that it was read from, so both also carry Kafka's ids
of the input topics. A topic that was deleted and created again is then read from its start.
"""

import logging
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import msgspec

from sunsurge.core.errors import InputError
from sunsurge.messages.wire import VERSION, Versioned, unpack

log = logging.getLogger(__name__)

MARKER_KEY = "#resume"
INPUTS = ("readings", "clouds")

Offsets: TypeAlias = dict[str, int]
"""By topic, the offset of the next message to take."""

TopicIds: TypeAlias = dict[str, str] | msgspec.UnsetType
"""By input topic. The embedded bus has none, and the first release saved none."""


class StationRecord(msgspec.Struct):
    offsets: Offsets
    heard: int
    pipeline: bytes
    silence: bytes
    v: int = VERSION
    topic_ids: TopicIds = msgspec.UNSET


class Marker(msgspec.Struct):
    offsets: Offsets
    stations: dict[str, int]
    """The `progress` of each station's record when the marker was written."""
    v: int = VERSION
    topic_ids: TopicIds = msgspec.UNSET


class Checkpoint(NamedTuple):
    offsets: Offsets
    records: dict[str, StationRecord]
    topic_ids: TopicIds = msgspec.UNSET


def progress(offsets: Offsets) -> int:
    return sum(offsets.values())


def recover(saved: Mapping[str, bytes], topic_ids: TopicIds = msgspec.UNSET) -> Checkpoint:
    """From the newest value of each key in a partition of the `state` topic.

    `topic_ids` are those that the input topics have now.
    """
    marker, records = Marker(dict.fromkeys(INPUTS, 0), {}), {}
    for key, value in saved.items():
        try:
            if unpack(value, Versioned).v > VERSION:
                raise InputError(
                    "The processor's state is from a newer sunsurge. Upgrade to use it."
                )
            if key == MARKER_KEY:
                marker = unpack(value, Marker)
            else:
                records[key] = unpack(value, StationRecord)
        except msgspec.DecodeError as error:
            log.error("The saved state of %s is unreadable (%s), and starts afresh.", key, error)

    entries: list[Marker | StationRecord] = [marker, *records.values()]
    for entry in entries:
        for topic in INPUTS:
            if topic_ids and entry.topic_ids and entry.topic_ids.get(topic) != topic_ids[topic]:
                entry.offsets[topic] = 0

    # A processor that was paused and has lost the partition may still overwrite a record with
    # an older one. Going back to where that record stands makes it current again.
    starts = [marker.offsets] + [
        record.offsets
        for station, record in records.items()
        if progress(record.offsets) < marker.stations.get(station, 0)
    ]
    offsets = {topic: min(start[topic] for start in starts) for topic in INPUTS}
    return Checkpoint(offsets, records, topic_ids)


def within(checkpoint: Checkpoint, number: int, held: Mapping[str, tuple[int, int]]) -> Checkpoint:
    """Move a checkpoint's offsets into the range that Kafka still holds of each input."""
    offsets = dict(checkpoint.offsets)
    for topic, (first, end) in held.items():
        if offsets[topic] > end:
            log.warning(
                "Partition %d of %s is shorter than its checkpoint, so all of it is read again.",
                number,
                topic,
            )
            offsets[topic] = first
            for record in checkpoint.records.values():
                record.offsets = record.offsets | {topic: first}
        elif offsets[topic] < first:
            if offsets[topic]:
                log.error(
                    "Kafka deleted %d messages of partition %d of %s before they were processed.",
                    first - offsets[topic],
                    number,
                    topic,
                )
            offsets[topic] = first
    return Checkpoint(offsets, checkpoint.records, checkpoint.topic_ids)
