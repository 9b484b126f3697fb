"""The queue between the sources and the bus, which outlives the process.

Sources `put`, one thread calls `write`, and the sender takes the `oldest` and `confirm`s them.
All that was put since the last write goes to disk in one transaction, together with the cursors
that say how far each source has read: after a crash there is no gap and no repeat.

While the disk refuses writes, new readings wait in memory and are sent from there.
"""

import contextlib
import functools
import itertools
import logging
import shutil
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeAlias

from prometheus_client import CollectorRegistry, Counter, Gauge

from sunsurge.core.errors import InputError
from sunsurge.messages.frame import Frame
from sunsurge.messages.wire import encode

log = logging.getLogger(__name__)

MEMORY_BYTES = 8_000_000
"""The most that waits in memory for a disk that is full."""

_BATCH_BYTES = 2_000_000
_BATCH_MESSAGES = 2_000

VERSION = 1
ROW_OVERHEAD = 40
"""Bytes that a row takes besides its message, so that the size limit holds for tiny ones too."""

_RESERVE_BYTES = 16_000_000
"""Left free on the disk. Even deleting takes room, so a spool that used it all would be stuck."""

_SCHEMA = """
    PRAGMA auto_vacuum = FULL;
    PRAGMA journal_mode = WAL;
    CREATE TABLE IF NOT EXISTS messages (
        number INTEGER PRIMARY KEY, station TEXT, readings INT, message BLOB
    );
    CREATE TABLE IF NOT EXISTS cursors (
        source TEXT, name TEXT, cursor BLOB, PRIMARY KEY (source, name)
    );
"""
_SESSION = """
    PRAGMA synchronous = FULL;
    PRAGMA journal_size_limit = 4000000;
    BEGIN EXCLUSIVE;
    COMMIT;
"""

Cursors: TypeAlias = dict[tuple[str, str], bytes | None]
"""How far sources have read, by source and a name of its choosing. None deletes a cursor."""

_REPORT_SECONDS = 60.0


class Entry(NamedTuple):
    """One encoded frame in the spool. Entries are numbered in the order of sending."""

    number: int
    station: str
    readings: int
    message: bytes

    @property
    def size(self) -> int:
        return len(self.message) + ROW_OVERHEAD


class Spool:
    """A queue of frames that holds `limit` bytes, beyond which the oldest are dropped.

    Threads may share it. Without a path it is kept in memory. The constructor raises `InputError`
    if the file is in use, damaged or from a newer release.
    """

    def __init__(self, path: Path | None, limit: int, registry: CollectorRegistry) -> None:
        self._file, self._limit, self._losses = SpoolFile(path), limit, _LossReporter(registry)
        # The inbox has a lock of its own, so that a slow disk holds up no source.
        self._arrived = threading.Condition()
        self._inbox: list[tuple[list[Entry], Cursors, Callable[[], object] | None]] = []
        self._inbox_bytes = 0
        self._lock = threading.RLock()
        self._ready, self._freed = threading.Condition(self._lock), threading.Condition(self._lock)
        self.size: int = self._file.size
        """Bytes that are neither confirmed nor dropped."""
        self._numbers = itertools.count(self._file.last + 1)
        self._done = self._deleted = 0
        """Entries up to these numbers are confirmed or dropped, and gone from the file."""
        self._unsaved: deque[Entry] = deque()
        """Entries that have yet to reach the disk."""
        self._unsaved_bytes = 0
        self._cursors: Cursors = {}
        self._writable = True
        gauge = functools.partial(Gauge, namespace="sunsurge_edge_spool", registry=registry)
        gauge("limit_bytes", "Size past which the oldest is dropped.").set(limit)
        size = gauge("bytes", "Size of what the bus has yet to confirm.")
        size.set_function(lambda: self.size)
        writable = gauge("writable", "0 while the spool's disk refuses writes.")
        writable.set_function(lambda: self._writable)

    def cursors(self, source: str) -> dict[str, bytes]:
        """Return how far the source had read at the last write."""
        with self._lock:
            return self._file.cursors(source)

    def put(
        self,
        frames: Iterable[Frame],
        cursors: Cursors | None = None,
        on_saved: Callable[[], object] | None = None,
    ) -> None:
        """Queue frames of any size, without waiting for the disk.

        `write` calls `on_saved` once they are on disk, or kept in memory because the disk is full.
        """
        parts = [part for frame in frames for part in frame.split()]
        entries = [Entry(0, part.station, count_readings(part), encode(part)) for part in parts]
        with self._arrived:
            self._inbox.append((entries, cursors or {}, on_saved))
            self._inbox_bytes += sum(entry.size for entry in entries)
            self._arrived.notify()

    def is_backlogged(self) -> bool:
        """Return whether a source that can wait, such as a file, should pause its reading."""
        return (
            self._inbox_bytes + self.size > self._limit // 2
            or self._inbox_bytes + self._unsaved_bytes > MEMORY_BYTES // 2
        )

    def write(self, timeout: float = 0) -> None:
        """Save what was put, after blocking for up to `timeout` seconds until there is any.

        A full disk is logged and raises nothing.
        """
        with self._arrived:
            self._arrived.wait_for(lambda: self._inbox, timeout)
            inbox, self._inbox, taken = self._inbox, [], self._inbox_bytes
        with self._lock:
            for entries, cursors, _ in inbox:
                self._unsaved += (entry._replace(number=next(self._numbers)) for entry in entries)
                self._cursors |= cursors
            self._unsaved_bytes += taken
            self.size += taken
            with self._arrived:
                self._inbox_bytes -= taken
            self._drop_past_limit()
            if self._unsaved or self._cursors or self._done > self._deleted:
                self._save()
            self._ready.notify()
        self._losses.report()
        for _, _, on_saved in inbox:
            if on_saved:
                on_saved()

    def oldest(self, timeout: float) -> list[Entry]:
        """Return the next batch to send. It is empty if none comes within `timeout` seconds."""
        with self._lock:
            return self._ready.wait_for(self._batch, timeout)

    def confirm(self, batch: list[Entry]) -> None:
        """Free a batch. The next write deletes it, so a crash may send it again."""
        with self._lock:
            self._free(batch)
            self._freed.notify_all()

    def wait_below(self, size: int, timeout: float) -> bool:
        """Block until at most `size` bytes wait, and return False if `timeout` passes first."""
        with self._lock:
            return self._freed.wait_for(lambda: self.size <= size, timeout)

    def close(self) -> None:
        self.write()
        self._losses.report(now=True)
        with self._lock:
            if self._unsaved:
                lost = sum(entry.readings for entry in self._unsaved)
                log.error("Stopping with %d readings that the disk had no room for.", lost)
            self._file.close()

    def _save(self) -> None:
        try:
            self._file.write(self._unsaved, self._cursors, self._done)
        except (sqlite3.OperationalError, OSError) as error:
            if self._writable:
                log.error("Cannot write the spool (%s). Readings wait in memory.", error)
            self._writable = False
            while self._unsaved_bytes > MEMORY_BYTES:
                entry = self._unsaved.popleft()
                self._unsaved_bytes -= entry.size
                self.size -= entry.size
                self._losses.add(entry.readings)
            return
        if not self._writable:
            log.info("The spool can be written again.")
        self._writable, self._deleted, self._unsaved_bytes = True, self._done, 0
        self._unsaved.clear()
        self._cursors.clear()

    def _waiting(self, in_memory: bool) -> Iterator[Entry]:
        yield from self._file.after(self._done)
        yield from self._unsaved if in_memory else ()

    def _batch(self) -> list[Entry]:
        # Readings are saved before they are sent, unless the disk refuses them.
        waiting = self._waiting(in_memory=not self._writable)
        return _take_bytes(itertools.islice(waiting, _BATCH_MESSAGES), _BATCH_BYTES)

    def _free(self, entries: list[Entry]) -> None:
        # Part of a batch may have been dropped, and so subtracted, while it was being sent.
        self.size -= sum(entry.size for entry in entries if entry.number > self._done)
        self._done = max(self._done, entries[-1].number)
        while self._unsaved and self._unsaved[0].number <= self._done:
            self._unsaved_bytes -= self._unsaved.popleft().size

    def _drop_past_limit(self) -> None:
        while (excess := self.size - self._limit) > 0:
            entries = _take_bytes(self._waiting(in_memory=True), min(excess, _BATCH_BYTES))
            self._losses.add(sum(entry.readings for entry in entries))
            self._free(entries)


class SpoolFile:
    """The spool on disk: messages in order and each source's cursors, in one SQLite file.

    It is for one process, and one thread at a time. Without a path it is kept in memory.
    """

    def __init__(self, path: Path | None) -> None:
        self._path, self._full = path, False
        if path is not None:
            path.parent.mkdir(parents=True, exist_ok=True)
        try:
            self._db = sqlite3.connect(path or ":memory:", timeout=2, check_same_thread=False)
            # The lock is held until the file is closed, which keeps a second agent out.
            self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
            version = self._db.execute("PRAGMA user_version").fetchone()[0]
            if version > VERSION:
                raise InputError(f"{path} was written by a newer sunsurge. Upgrade to open it.")
            if version == 0:
                self._db.executescript(f"{_SCHEMA} PRAGMA user_version = {VERSION};")
            self._db.executescript(_SESSION)
            self.last, self.size = self._db.execute(
                "SELECT coalesce(max(number), 0), coalesce(sum(length(message) + ?), 0)"
                " FROM messages",
                (ROW_OVERHEAD,),
            ).fetchone()
        except sqlite3.DatabaseError as error:
            raise InputError(_describe_error(error, path)) from None

    def cursors(self, source: str) -> dict[str, bytes]:
        query = "SELECT name, cursor FROM cursors WHERE source = ?"
        return dict(self._db.execute(query, (source,)))

    def after(self, number: int) -> Iterator[Entry]:
        """Yield the entries with a higher number, in order."""
        query = "SELECT * FROM messages WHERE number > ? ORDER BY number"
        with contextlib.closing(self._db.execute(query, (number,))) as rows:
            yield from map(Entry._make, rows)

    def write(self, entries: Iterable[Entry], cursors: Cursors, freed: int) -> None:
        """Add entries, move cursors and delete up to the number `freed`: all of it or none.

        On a disk that is nearly full it only deletes, and raises `OSError`.
        """
        with self._db:
            self._db.execute("DELETE FROM messages WHERE number <= ?", (freed,))
            if self._nearly_full():
                self._db.commit()
                self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
                raise OSError("its disk is full")
            self._db.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", entries)
            for key, cursor in cursors.items():
                if cursor is None:
                    self._db.execute("DELETE FROM cursors WHERE source = ? AND name = ?", key)
                else:
                    self._db.execute("REPLACE INTO cursors VALUES (?, ?, ?)", (*key, cursor))

    def close(self) -> None:
        self._db.close()

    def _nearly_full(self) -> bool:
        if self._path is None:
            return False
        disk = shutil.disk_usage(self._path.parent)
        # Once full, it takes twice the room to resume, so that it does not flap.
        self._full = disk.free < min(_RESERVE_BYTES, disk.total // 4) * (2 if self._full else 1)
        return self._full


class _LossReporter:
    """Counts the readings that a full spool drops, and logs them at most once a minute."""

    def __init__(self, registry: CollectorRegistry) -> None:
        self._counter = Counter(
            "sunsurge_edge_dropped_readings",
            "Readings lost because the spool was full.",
            registry=registry,
        )
        self._unreported, self._next_report = 0, 0.0

    def add(self, readings: int) -> None:
        self._counter.inc(readings)
        self._unreported += readings

    def report(self, now: bool = False) -> None:
        if self._unreported and (now or time.monotonic() >= self._next_report):
            log.error(
                "The spool is full: dropped %d of the oldest readings. Restore the link to "
                "Kafka, free disk space or raise `edge.spool_megabytes`.",
                self._unreported,
            )
            self._unreported, self._next_report = 0, time.monotonic() + _REPORT_SECONDS


def _take_bytes(entries: Iterable[Entry], size: int) -> list[Entry]:
    """Return the fewest leading entries that add up to `size` bytes, or else all of them."""
    batch = []
    for entry in entries:
        batch.append(entry)
        if (size := size - entry.size) <= 0:
            break
    return batch


def count_readings(frame: Frame) -> int:
    """Return the number of values in a frame, where a whole spectrum counts as one."""
    return len(frame) * (len(frame.values) + len(frame.spectra))


def _describe_error(error: sqlite3.DatabaseError, path: Path | None) -> str:
    if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
        return f"Another edge agent is using {path}. Stop it, or give this one its own --spool."
    if error.sqlite_errorcode in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
        return f"The spool {path} is damaged ({error}). Move it away to start a new one."
    return f"Cannot open the spool {path}: {error}. Check the folder's rights and free space."
