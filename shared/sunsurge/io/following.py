"""Files that a logger is still writing. Nothing here imports pandas, Arrow or pvlib."""

import contextlib
import io
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

from sunsurge.config.site import Station
from sunsurge.core.times import SECOND, parse_zone
from sunsurge.io.channels import Channel, convert, station_channels, to_frame
from sunsurge.io.file import HEAD_BYTES, File, needs_transcribing
from sunsurge.io.parser import Cursor, Parser, Skips
from sunsurge.io.readers.table import NoRowsError
from sunsurge.io.text import MAX_LINE_BYTES, is_plain, require_short_lines
from sunsurge.io.timestamps import settle
from sunsurge.messages.frame import Frame

__all__ = ["HEAD_BYTES", "MAX_LINE_BYTES", "Batch", "Cursor", "Follower", "read_whole"]


class Batch(NamedTuple):
    frame: Frame
    """In the file's order, and perhaps empty."""
    cursor: Cursor
    skipped: Skips


@dataclass(frozen=True)
class Follower:
    """Reads any run of a file's whole lines, once it has seen the file's head."""

    station: str
    channels: tuple[Channel, ...] = ()
    parser: Parser | None = None

    @classmethod
    def detect(
        cls, head: bytes, station: Station, now: int, sensors: Collection[str] | None = None
    ) -> "Follower | None":
        """From up to `HEAD_BYTES` of a file's start. None until that holds a whole row of data.

        Dates such as 01/02/2024 that the head leaves open are taken to lie within a week of `now`.
        """
        if needs_transcribing(head) or not is_plain(head):
            return cls(station.id)
        require_short_lines(head, 1)
        try:
            file = _in_memory(head[: head.rfind(b"\n") + 1], station)
        except NoRowsError:
            if len(head) >= HEAD_BYTES:
                raise
            return None
        return _follower(file, station, now, sensors)

    @property
    def whole(self) -> bool:
        """The file is written anew each time, not appended to: read it with `read_whole`."""
        return self.parser is None

    def read(self, lines: bytes, cursor: Cursor) -> Batch:
        """`lines` end in a line feed. A file is read from its first byte on, with `Cursor()`."""
        assert self.parser is not None, "this file must be read whole"
        skips = Skips()
        rows, cursor = self.parser.parse(lines[: lines.rfind(b"\n") + 1], cursor, skips)
        convert(self.channels, rows.values, abs(self.parser.step) / SECOND)
        return Batch(to_frame(self.station, self.channels, rows.time, rows.values), cursor, skips)


def read_whole(
    data: bytes, station: Station, now: int, sensors: Collection[str] | None = None
) -> Batch:
    file = _in_memory(data, station)
    lines = b"".join(block for block, _ in file.blocks())
    return _follower(file, station, now, sensors).read(lines, Cursor())


def _in_memory(data: bytes, station: Station) -> File:
    return File.of("", lambda: contextlib.nullcontext(io.BytesIO(data)), station.files)


def _follower(file: File, station: Station, now: int, sensors: Collection[str] | None) -> Follower:
    layout = file.layout
    channels = station_channels(layout, station, sensors)
    order = station.files.date_order or layout.clock.order
    if order is None and (dates := file.open_dates(arrow=False)).size:
        order = settle(dates, layout.clock.likely, now)
    zone = layout.header.zone or station.timezone
    parser = Parser(
        layout,
        [column for channel in channels for column in channel.columns],
        parse_zone(zone) if zone else None,
        order,
        station.sensor(channels[0].id).step_ms,
    )
    return Follower(station.id, tuple(channels), parser)
