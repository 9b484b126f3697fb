"""The spool on disk: messages in order and each source's cursor, in one SQLite file."""

import contextlib
import shutil
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeAlias

from sunsurge.core.errors import InputError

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
"""By source, and by a name of the source's choosing. None deletes one."""


class Entry(NamedTuple):
    number: int
    station: str
    readings: int
    message: bytes

    @property
    def size(self) -> int:
        return len(self.message) + ROW_OVERHEAD


class SpoolFile:
    """For one thread at a time, and one process. With no path it lives in memory."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._full = path, False
        if path is not None:
            path.parent.mkdir(parents=True, exist_ok=True)
        try:
            self._db = sqlite3.connect(path or ":memory:", timeout=2, check_same_thread=False)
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
            raise InputError(_explain(error, path)) from None

    def cursors(self, source: str) -> dict[str, bytes]:
        query = "SELECT name, cursor FROM cursors WHERE source = ?"
        return dict(self._db.execute(query, (source,)))

    def after(self, number: int) -> Iterator[Entry]:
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


def _explain(error: sqlite3.DatabaseError, path: Path | None) -> str:
    if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
        return f"Another edge agent is using {path}. Stop it, or give this one its own --spool."
    if error.sqlite_errorcode in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
        return f"The spool {path} is damaged ({error}). Move it away to start a new one."
    return f"Cannot open the spool {path}: {error}. Check the folder's rights and free space."
