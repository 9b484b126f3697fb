"""Following the files that a logger writes, with a thread for each source."""

import glob
import os
import re
import time
from collections.abc import Container, Iterator, Sequence
from pathlib import Path
from stat import S_ISREG
from typing import BinaryIO, NamedTuple

from msgspec.structs import replace

from sunsurge.config.sources import File
from sunsurge.core.errors import InputError
from sunsurge.core.times import MINUTE
from sunsurge.io.following import HEAD_BYTES, MAX_LINE_BYTES, Batch, Cursor, Follower, read_whole
from sunsurge.messages.frame import Frame
from sunsurge_services.edge.feed import Feed, Worker
from sunsurge_services.edge.sources.bookmarks import Bookmark, Progress
from sunsurge_services.runtime.flags import with_flags

_SEARCH_SECONDS = 1.0
_SEARCH_SHARE = 0.005
"""Of one core, at most, goes into listing a folder of very many files."""

_ROTATED = r"(?:[._-]\d[\d_-]*)?(?:\.(?:backup|bak|old))?(?:\.gz)?"
"""What logrotate and LoggerNet add to a name."""
_UNFINISHED = (".tmp", ".part", ".filepart", ".lock", "~")

MAX_WHOLE_BYTES = 32_000_000
SETTLE_SECONDS = 0.5
"""A file that is rewritten, not added to, is read once it has been still for this long."""

_CHUNK_BYTES = MAX_LINE_BYTES + 1
_KEPT_HEAD_BYTES = 64_000
_CACHED_FOLLOWERS = 16
_PACKED = (b"\x1f\x8b", b"PK")
_BAND_END_NM = 1050


def workers(feeds: Sequence[Feed[File]]) -> list[Worker]:
    return [Watcher(feed).run for feed in feeds]


class Found(NamedTuple):
    modified: int
    """Nanoseconds since 1970."""
    path: Path
    identity: str
    """The same after a rename, wherever the file system allows."""
    size: int
    named: bool = True
    """False for a file that is listed only because its identity is known."""

    @property
    def written(self) -> int:
        return self.modified // 1_000_000

    @classmethod
    def at(cls, path: Path, named: bool = True) -> "Found | None":
        try:
            status = path.stat()
        except OSError:
            return None
        if not S_ISREG(status.st_mode):
            return None
        return cls(status.st_mtime_ns, path, str(status.st_ino or path), status.st_size, named)


class Watcher:
    """It looks at the newest file often, and for others less often."""

    def __init__(self, feed: Feed[File]) -> None:
        self._feed, self._progress = feed, Progress(feed)
        self._reader = Reader(feed, self._progress)
        self._newest: Found | None = None
        self._next_search = 0.0
        self._refused: dict[str, Found] = {}

    def run(self) -> None:
        step = min(sensor.step for sensor in self._feed.station.sensors)
        while not self._feed.stop.is_set():
            if time.monotonic() >= self._next_search or not self._glance():
                self.search()
            self._feed.stop.wait(min(max(step / 10, 0.1), 1))

    def search(self) -> None:
        """Read all that is new in any of the files."""
        feed, began = self._feed, time.thread_time()
        files = find(feed.source.path, self._progress.bookmarks)
        pause = max(_SEARCH_SECONDS, (time.thread_time() - began) / _SEARCH_SHARE)
        for found in files:
            if not feed.stop.is_set():
                self._read(found)
        self._next_search = time.monotonic() + pause

        listed = {found.identity for found in files}
        self._refused = {key: each for key, each in self._refused.items() if key in listed}
        usable = [found for found in files if found.named and found.identity not in self._refused]
        self._newest = usable[-1] if usable else None
        if usable:
            feed.working()
            self._progress.forget(self._progress.bookmarks.keys() - listed)
        else:
            which = "that can be read " if files else ""
            feed.failing(f"No file {which}matches {feed.source.path}. Waiting for one.")

    def _glance(self) -> bool:
        """Read on in the newest file. False if something other than growth has happened to it."""
        if (before := self._newest) is None or (now := Found.at(before.path)) == before:
            return True
        if now is None or now.identity != before.identity or now.size <= before.size:
            return False
        self._newest = now
        self._read(now)
        return True

    def _read(self, found: Found) -> None:
        bookmark, refused = self._progress.bookmarks.get(found.identity), self._refused
        if bookmark and bookmark.seen == (found.size, found.modified):
            return
        if refused.get(found.identity) == found:
            return
        try:
            self._reader.read(found)
            refused.pop(found.identity, None)
        except FileNotFoundError:
            self._next_search = 0
        except InputError as error:
            if found.identity not in refused:
                self._feed.skipped(1, f"Cannot use {found.path}: {with_flags(error)}")
            refused[found.identity] = found
        except OSError as error:
            # Rights can be mended without the file changing, so it is tried again.
            if found.identity not in refused:
                self._feed.skipped(1, f"Cannot read {found.path}: {error.strerror}.")
            refused[found.identity] = found._replace(size=-1)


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


def find(pattern: Path, known: Container[str]) -> list[Found]:
    """The files that match, and `known` ones beside them, from the least recently written."""
    matches = set(_matches(pattern))
    files = [Found.at(path) for path in matches]
    for folder in {path.parent for path in matches} | {pattern.parent}:
        for entry in _entries(folder):
            if (path := Path(entry.path)) not in matches:
                if _is_rotated(path, pattern):
                    files.append(Found.at(path))
                elif str(entry.inode()) in known:
                    files.append(Found.at(path, named=False))
    return sorted(filter(None, files))


def _matches(pattern: Path) -> Iterator[Path]:
    if pattern.is_file():
        yield pattern
        return
    # Only `*` and `?` are special, so that a folder may have brackets in its name.
    text = str(pattern / "*" if pattern.is_dir() else pattern).replace("[", "[[]")
    for name in glob.iglob(text, recursive=True):  # noqa: PTH207
        if not name.endswith(_UNFINISHED):
            yield Path(name)


def _entries(folder: Path) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as entries:
            return list(entries)
    except OSError:
        return []


def _is_rotated(path: Path, pattern: Path) -> bool:
    name = re.escape(pattern.name).replace(r"\*", ".*").replace(r"\?", ".")
    return not path.name.startswith(".") and bool(re.fullmatch(name + _ROTATED, path.name))


def _complete(data: bytes) -> bytes:
    """Up to the end of the last whole line."""
    return data[: data.rfind(b"\n") + 1]


def _stops_short(frame: Frame) -> bool:
    """An export has a row for each wavelength, so one that is half written lacks the infrared."""
    return any(spectra.wavelength[-1] < _BAND_END_NM for spectra in frame.spectra.values())
