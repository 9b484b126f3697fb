"""A partition's saved state, on the compacted `state` topic.

Each station has a record that says how far into the input it is. A marker, written after them,
says where to resume. The two need no transaction: any record is a true state of its station,
since the pipeline is deterministic, and input that a record already covers is skipped.
"""

import logging
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import msgspec

from sunsurge.errors import InputError
from sunsurge.messages.wire import VERSION, Versioned, unpack

log = logging.getLogger(__name__)

MARKER_KEY = "#resume"
INPUTS = ("readings", "clouds")

Offsets: TypeAlias = dict[str, int]
"""By topic, the offset of the next message to take."""


class StationRecord(msgspec.Struct):
    offsets: Offsets
    heard: int
    pipeline: bytes
    silence: bytes
    v: int = VERSION


class Marker(msgspec.Struct):
    offsets: Offsets
    stations: dict[str, int]
    """The `progress` of each station's record when the marker was written."""
    v: int = VERSION


class Checkpoint(NamedTuple):
    offsets: Offsets
    records: dict[str, StationRecord]


def progress(offsets: Offsets) -> int:
    return sum(offsets.values())


def recover(saved: Mapping[str, bytes]) -> Checkpoint:
    """From the newest value of each key in a partition of the `state` topic."""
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

    # A processor that was paused and has lost the partition may still overwrite a record with
    # an older one. Going back to where that record stands makes it current again.
    starts = [marker.offsets] + [
        record.offsets
        for station, record in records.items()
        if progress(record.offsets) < marker.stations.get(station, 0)
    ]
    return Checkpoint({topic: min(each[topic] for each in starts) for topic in INPUTS}, records)
