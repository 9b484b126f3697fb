"""The queue between the sources and the bus, which outlives the process.

Sources `put`, one thread calls `write`, and the sender takes the `oldest` and `confirm`s them.
All that was put since the last write goes to disk in one transaction, together with the cursors
that say how far each source has read: after a crash there is no gap and no repeat.

While the disk refuses writes, new readings wait in memory and are sent from there.
"""

import itertools
import logging
import sqlite3
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from sunsurge.messages.frame import Frame
from sunsurge.messages.wire import encode
from sunsurge_services.edge.losses import Losses
from sunsurge_services.edge.metrics import Metrics
from sunsurge_services.edge.spool_file import Cursors, Entry, SpoolFile

log = logging.getLogger(__name__)

MEMORY_BYTES = 8_000_000
"""The most that waits in memory for a disk that is full."""

_BATCH_BYTES = 2_000_000
_BATCH_MESSAGES = 2_000


class Spool:
    def __init__(self, path: Path | None, limit: int, metrics: Metrics) -> None:
        self._file, self._limit, self._losses = SpoolFile(path), limit, Losses(metrics.dropped)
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
        self._held: deque[Entry] = deque()
        """Entries that have yet to reach the disk."""
        self._held_bytes = 0
        self._cursors: Cursors = {}
        self._writable = True
        metrics.spool_limit.set(limit)
        metrics.spool_bytes.set_function(lambda: self.size)
        metrics.spool_writable.set_function(lambda: self._writable)

    def cursors(self, source: str) -> dict[str, bytes]:
        """How far the source had read at the last write."""
        with self._lock:
            return self._file.cursors(source)

    def put(
        self,
        frames: Iterable[Frame],
        cursors: Cursors | None = None,
        then: Callable[[], object] | None = None,
    ) -> None:
        """Queue frames of any size. `then` is called once they are as safe as they can be."""
        parts = [part for frame in frames for part in frame.split()]
        entries = [Entry(0, part.station, count_readings(part), encode(part)) for part in parts]
        with self._arrived:
            self._inbox.append((entries, cursors or {}, then))
            self._inbox_bytes += sum(entry.size for entry in entries)
            self._arrived.notify()

    def crowded(self) -> bool:
        """Whether a source whose readings can wait where they are should leave them there."""
        return (
            self._inbox_bytes + self.size > self._limit // 2
            or self._inbox_bytes + self._held_bytes > MEMORY_BYTES // 2
        )

    def write(self, timeout: float = 0) -> None:
        """Save what was put, after waiting up to `timeout` seconds for there to be any."""
        with self._arrived:
            self._arrived.wait_for(lambda: self._inbox, timeout)
            inbox, self._inbox, taken = self._inbox, [], self._inbox_bytes
        with self._lock:
            for entries, cursors, _ in inbox:
                self._held += (entry._replace(number=next(self._numbers)) for entry in entries)
                self._cursors |= cursors
            self._held_bytes += taken
            self.size += taken
            with self._arrived:
                self._inbox_bytes -= taken
            self._drop_past_limit()
            if self._held or self._cursors or self._done > self._deleted:
                self._save()
            self._ready.notify()
        self._losses.report()
        for _, _, then in inbox:
            if then:
                then()

    def oldest(self, timeout: float) -> list[Entry]:
        """The next batch to send, or none after `timeout` seconds."""
        with self._lock:
            return self._ready.wait_for(self._batch, timeout)

    def confirm(self, batch: list[Entry]) -> None:
        """Free a batch. The next write deletes it, so a crash may send it again."""
        with self._lock:
            self._free(batch)
            self._freed.notify_all()

    def wait_below(self, size: int, timeout: float) -> bool:
        with self._lock:
            return self._freed.wait_for(lambda: self.size <= size, timeout)

    def close(self) -> None:
        self.write()
        self._losses.report(now=True)
        with self._lock:
            if self._held:
                lost = sum(entry.readings for entry in self._held)
                log.error("Stopping with %d readings that the disk had no room for.", lost)
            self._file.close()

    def _save(self) -> None:
        try:
            self._file.write(self._held, self._cursors, self._done)
        except (sqlite3.OperationalError, OSError) as error:
            if self._writable:
                log.error("Cannot write the spool (%s). Readings wait in memory.", error)
            self._writable = False
            while self._held_bytes > MEMORY_BYTES:
                entry = self._held.popleft()
                self._held_bytes -= entry.size
                self.size -= entry.size
                self._losses.add(entry.readings)
            return
        if not self._writable:
            log.info("The spool can be written again.")
        self._writable, self._deleted, self._held_bytes = True, self._done, 0
        self._held.clear()
        self._cursors.clear()

    def _waiting(self, in_memory: bool) -> Iterator[Entry]:
        yield from self._file.after(self._done)
        yield from self._held if in_memory else ()

    def _batch(self) -> list[Entry]:
        waiting = self._waiting(in_memory=not self._writable)
        return _first(itertools.islice(waiting, _BATCH_MESSAGES), _BATCH_BYTES)

    def _free(self, entries: list[Entry]) -> None:
        self.size -= sum(entry.size for entry in entries if entry.number > self._done)
        self._done = max(self._done, entries[-1].number)
        while self._held and self._held[0].number <= self._done:
            self._held_bytes -= self._held.popleft().size

    def _drop_past_limit(self) -> None:
        while (excess := self.size - self._limit) > 0:
            entries = _first(self._waiting(in_memory=True), min(excess, _BATCH_BYTES))
            self._losses.add(sum(entry.readings for entry in entries))
            self._free(entries)


def _first(entries: Iterable[Entry], size: int) -> list[Entry]:
    """The fewest entries that add up to `size` bytes, or all there are."""
    batch = []
    for entry in entries:
        batch.append(entry)
        if (size := size - entry.size) <= 0:
            break
    return batch


def count_readings(frame: Frame) -> int:
    return len(frame) * (len(frame.values) + len(frame.spectra))
