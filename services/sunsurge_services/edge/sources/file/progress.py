"""How far a file source has got. It is saved in the spool, with the readings that moved it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import msgspec

from sunsurge.config.sources import File
from sunsurge.core.channels import TEMP_AIR
from sunsurge.messages.frame import Frame
from sunsurge_services.edge.feed import Feed
from sunsurge_services.edge.sources.file.bookmark import Bookmark
from sunsurge_services.edge.sources.file.spans import Spans


class Progress:
    """Bookmarks save reading a file twice. It is the spans that rule out a repeat."""

    def __init__(self, feed: Feed[File]) -> None:
        self._feed = feed
        saved: dict[str, dict[str, bytes]] = defaultdict(dict)
        for key, value in feed.cursors().items():
            kind, _, name = key.partition("/")
            saved[kind][name] = value

        decode = msgspec.msgpack.decode
        self.bookmarks = {name: decode(each, type=Bookmark) for name, each in saved["file"].items()}
        """By the identity of the file."""
        read = (each for each in self.bookmarks.values() if each.cursor.previous is not None)
        self.latest = max(read, key=lambda each: each.cursor.previous or 0, default=Bookmark())
        """The place last reached in any file. A copy of that file, or its successor, goes on."""
        self.header: tuple[str, bytes] | None = None
        """The path and the first lines of the last file that said what its columns are."""
        if saved["header"]:
            self.header = decode(saved["header"][""], type=tuple[str, bytes])

        steps = {sensor.id: sensor.longest_step for sensor in feed.station.sensors}
        named = {channel for source in feed.station.sources for channel in source.channels}
        if TEMP_AIR in feed.source.channels or not (feed.source.channels or TEMP_AIR in named):
            steps[TEMP_AIR] = max(steps.values())
        sent = {channel: decode(each, type=list[int]) for channel, each in saved["sent"].items()}
        self._spans = {name: Spans(step, sent.get(name, ())) for name, step in steps.items()}

    def advance(self, identity: str, bookmark: Bookmark, frame: Frame | None = None) -> int:
        """Move a file's bookmark, spool what is new in `frame`, and return how many rows are."""
        frames = list(self._unsent(frame)) if frame else []
        cursors = {f"file/{identity}": msgspec.msgpack.encode(bookmark)}
        for channel in (name for each in frames for name in (*each.values, *each.spectra)):
            cursors[f"sent/{channel}"] = msgspec.msgpack.encode(self._spans[channel].edges)
        self.bookmarks[identity] = bookmark
        if frame:
            self.latest = bookmark
        self._feed.put(frames, cursors)
        return max(map(len, frames), default=0)

    def keep_header(self, path: str, head: bytes) -> None:
        self.header = (path, head)
        self._feed.put([], {"header/": msgspec.msgpack.encode(self.header)})

    def forget(self, identities: Iterable[str]) -> None:
        for identity in identities:
            del self.bookmarks[identity]
            self._feed.put([], {f"file/{identity}": None})

    def _unsent(self, frame: Frame) -> Iterator[Frame]:
        """One frame, unless the channels differ in which rows are new."""
        parts: dict[bytes, Frame] = {}
        for channel in (*frame.values, *frame.spectra):
            if channel in self._spans and (new := self._spans[channel].admit(frame.time)).any():
                empty = Frame(station=frame.station, time=frame.time[new])
                part = parts.setdefault(new.tobytes(), empty)
                if channel in frame.values:
                    part.values[channel] = frame.values[channel][new]
                else:
                    part.spectra[channel] = frame.spectra[channel].take(new)
        yield from parts.values()
