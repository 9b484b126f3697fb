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
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from sunsurge.messages.frame import Frame
from sunsurge.messages.wire import encode
from sunsurge_services.edge.metrics import Metrics
from sunsurge_services.edge.spool_file import Cursors, Entry, SpoolFile

log = logging.getLogger(__name__)

MEMORY_BYTES = 8_000_000
"""The most that waits in memory for a disk that is full."""

_BATCH_BYTES = 2_000_000
_BATCH_MESSAGES = 2_000
_REPORT_SECONDS = 60.0


class Spool:
    def __init__(self, path: Path | None, limit: int, metrics: Metrics) -> None:
        self._file, self._limit, self._metrics = SpoolFile(path), limit, metrics
        self._lock = threading.RLock()
        self._put, self._ready = threading.Condition(self._lock), threading.Condition(self._lock)
        self._freed = threading.Condition(self._lock)
        self.size: int = self._file.size
        """Bytes that are neither confirmed nor dropped."""
        self._numbers = itertools.count(self._file.last + 1)
        self._done = self._deleted = 0
        self._held: deque[Entry] = deque()
        self._held_bytes = 0
        self._cursors: Cursors = {}
        self._callbacks: list[Callable[[], object]] = []
        self._writable = True
        self._unreported, self._next_report = 0, 0.0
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
        messages = [
            (part.station, count_readings(part), encode(part))
            for frame in frames
            for part in frame.split()
        ]
        with self._lock:
            for message in messages:
                self._held.append(entry := Entry(next(self._numbers), *message))
                self._held_bytes += entry.size
                self.size += entry.size
            self._cursors |= cursors or {}
            self._callbacks += [then] if then else []
            self._put.notify()

    def crowded(self) -> bool:
        """Whether a source whose readings can wait where they are should leave them there."""
        return self.size > self._limit // 2 or self._held_bytes > MEMORY_BYTES // 2

    def write(self, timeout: float = 0) -> None:
        """Save what was put, waiting for something if there is nothing or the disk is full."""
        with self._lock:
            if not (self._writable and (self._held or self._cursors or self._callbacks)):
                self._put.wait(timeout)
            self._drop_oldest()
            if self._held or self._cursors or self._done > self._deleted:
                self._save()
            callbacks, self._callbacks = self._callbacks, []
            self._ready.notify()
        for callback in callbacks:
            callback()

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
        with self._lock:
            self._next_report = 0
            self.write()
            if self._held:
                lost = sum(entry.readings for entry in self._held)
                log.error("Stopping with %d readings that the disk had no room for.", lost)
            self._file.close()

    def _save(self) -> None:
        try:
            self._file.write(self._held, self._cursors, self._done)
        except sqlite3.OperationalError as error:
            if self._writable:
                log.error("Cannot write the spool (%s). Readings wait in memory.", error)
            self._writable = False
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

    def _drop_oldest(self) -> None:
        dropped = 0
        while (excess := self.size - self._limit) > 0:
            entries = _first(self._waiting(in_memory=True), min(excess, _BATCH_BYTES))
            dropped += sum(entry.readings for entry in entries)
            self._free(entries)
        while not self._writable and self._held_bytes > MEMORY_BYTES:
            entry = self._held.popleft()
            self._held_bytes -= entry.size
            self.size -= entry.size
            dropped += entry.readings
        self._metrics.dropped.inc(dropped)
        self._unreported += dropped
        if self._unreported and time.monotonic() >= self._next_report:
            log.error(
                "The spool is full: dropped %d of the oldest readings. Restore the link to "
                "Kafka, free disk space or raise `edge.spool_megabytes`.",
                self._unreported,
            )
            self._unreported, self._next_report = 0, time.monotonic() + _REPORT_SECONDS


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
