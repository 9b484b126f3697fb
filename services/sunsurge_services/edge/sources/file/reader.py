"""Taking what is new from one file."""

from typing import BinaryIO

from msgspec.structs import replace

from sunsurge.config.sources import File
from sunsurge.core.errors import InputError
from sunsurge.core.times import MINUTE
from sunsurge.io.following import HEAD_BYTES, MAX_LINE_BYTES, Batch, Cursor, Follower, read_whole
from sunsurge.messages.frame import Frame
from sunsurge_services.edge.feed import Feed
from sunsurge_services.edge.sources.file.bookmark import Bookmark
from sunsurge_services.edge.sources.file.listing import Found
from sunsurge_services.edge.sources.file.progress import Progress

MAX_WHOLE_BYTES = 32_000_000
SETTLE_SECONDS = 0.5
"""A file that is rewritten, not added to, is read once it has been still for this long."""

_CHUNK_BYTES = MAX_LINE_BYTES + 1
_KEPT_HEAD_BYTES = 64_000
_CACHED_FOLLOWERS = 16
_PACKED = (b"\x1f\x8b", b"PK")
_BAND_END_NM = 1050


class Reader:
    def __init__(self, feed: Feed[File], progress: Progress) -> None:
        self._feed, self._progress = feed, progress
        self._sensors = feed.source.sensors or None
        self._followers: dict[str, Follower] = {}

    def read(self, found: Found) -> None:
        """Raises `InputError` or `OSError` for a file that cannot be used as it stands."""
        with found.path.open("rb", buffering=0) as file:
            own = self._progress.bookmarks.get(found.identity)
            places = (each for each in (own, self._progress.latest) if each and each.offset)
            bookmark = next((each for each in places if each.read_on(file, 0) is not None), None)
            if bookmark is None and not found.named:
                # Another file has been given a deleted one's identity.
                self._progress.forget([found.identity])
            elif bookmark and bookmark is own and found.identity in self._followers:
                self._read_lines(file, found, self._followers[found.identity], bookmark)
            else:
                self._open(file, found, bookmark)

    def _open(self, file: BinaryIO, found: Found, bookmark: Bookmark | None) -> None:
        self._followers.pop(found.identity, None)
        file.seek(0)
        head, header = file.read(HEAD_BYTES), self._progress.header
        top = Cursor(previous=self._progress.latest.cursor.previous)
        try:
            follower = self._detect(head, found)
            if follower and not follower.whole and found.named:
                self._progress.keep_header(str(found.path), _complete(head[:_KEPT_HEAD_BYTES]))
        except InputError:
            # After a truncation, a logger may go on without writing its header again.
            if not header or not (bookmark or header[0] == str(found.path)):
                raise
            if follower := self._detect(header[1], found):
                top = replace(follower.read(header[1], Cursor()).cursor, previous=top.previous)
        if follower and follower.whole:
            self._read_whole(file, found)
        elif follower:
            self._followers[found.identity] = follower
            if len(self._followers) > _CACHED_FOLLOWERS:
                del self._followers[next(iter(self._followers))]
            self._read_lines(file, found, follower, bookmark or Bookmark(cursor=top))

    def _detect(self, head: bytes, found: Found) -> Follower | None:
        return Follower.detect(head, self._feed.station, found.written, self._sensors)

    def _read_lines(self, file: BinaryIO, found: Found, follower: Follower, at: Bookmark) -> None:
        seen, more, appended = (found.size, found.modified), True, at.offset > 0
        while more and (chunk := at.read_on(file, _CHUNK_BYTES)) is not None:
            more, lines, batch = len(chunk) == _CHUNK_BYTES, _complete(chunk), None
            if more and not self._wait_for_room():
                return
            if lines:
                usable = lines[lines.index(b"\n") :] if at.in_long_line else lines
                batch = follower.read(usable, at.cursor)
                at = at.after(lines, batch.cursor)
            elif more:
                if not at.in_long_line:
                    line = f"{found.path}: line {at.cursor.line}"
                    self._feed.skipped(1, f"{line} is over the limit of {MAX_LINE_BYTES} bytes.")
                at = at.after(chunk, at.cursor, in_long_line=True)
            repeats = self._hand_in(found, replace(at, seen=None if more else seen), batch)
            if repeats and appended:
                self._feed.skipped(
                    repeats, f"{found.path} repeats times that were sent. Check the logger's clock."
                )

    def _read_whole(self, file: BinaryIO, found: Found) -> None:
        if found.size > MAX_WHOLE_BYTES:
            raise InputError(f"It is over {MAX_WHOLE_BYTES} bytes. Send it with `sunsurge replay`.")
        if fresh := abs(self._feed.clock() - found.written) < MINUTE:
            self._feed.stop.wait(SETTLE_SECONDS)
        file.seek(0)
        data = file.read(MAX_WHOLE_BYTES)
        ended = data.startswith(_PACKED) or data.rstrip(b"\0").endswith((b"\n", b"\r"))
        if Found.at(found.path) != found or (fresh and not ended):
            return
        batch = read_whole(data, self._feed.station, found.written, self._sensors)
        if not (fresh and _stops_short(batch.frame)) and self._wait_for_room():
            self._hand_in(found, Bookmark(seen=(found.size, found.modified)), batch)

    def _hand_in(self, found: Found, bookmark: Bookmark, batch: Batch | None) -> int:
        """Returns how many rows had been sent before."""
        if batch is None:
            return self._progress.advance(found.identity, bookmark)
        if batch.skipped.rows:
            sentences = batch.skipped.warnings(str(found.path))
            self._feed.skipped(batch.skipped.rows, " ".join(sentences))
        return len(batch.frame) - self._progress.advance(found.identity, bookmark, batch.frame)

    def _wait_for_room(self) -> bool:
        """A long backlog is safe in its file, so it does not push anything out of the spool."""
        while self._feed.spool.crowded() and not self._feed.stop.wait(0.05):
            pass
        return not self._feed.stop.is_set()


def _complete(data: bytes) -> bytes:
    """Up to the end of the last whole line."""
    return data[: data.rfind(b"\n") + 1]


def _stops_short(frame: Frame) -> bool:
    """An export has a row for each wavelength, so one that is half written lacks the infrared."""
    return any(spectra.wavelength[-1] < _BAND_END_NM for spectra in frame.spectra.values())
