"""What has been published, so that a restart carries on where the last run stopped."""

import sqlite3
from pathlib import Path

from sunsurge.core.errors import InputError

VERSION = 1


class Ledger:
    """A set of names on disk. Losing it only means that scenes are published again."""

    def __init__(self, path: Path | None) -> None:
        """Without a path it is kept in memory."""
        if path is not None:
            path.parent.mkdir(parents=True, exist_ok=True)
        try:
            self._db = sqlite3.connect(path or ":memory:", isolation_level=None)
            if self._db.execute("PRAGMA user_version").fetchone()[0] > VERSION:
                raise InputError(f"{path} was written by a newer sunsurge. Upgrade to open it.")
            self._db.executescript(f"""
                CREATE TABLE IF NOT EXISTS done (name BLOB PRIMARY KEY) WITHOUT ROWID;
                CREATE TABLE IF NOT EXISTS first_run (time INT);
                PRAGMA user_version = {VERSION};
            """)
        except sqlite3.DatabaseError as error:
            raise InputError(f"Cannot open {path}: {error}. It is safe to delete.") from None

    def __contains__(self, name: str) -> bool:
        return bool(self._run("SELECT 1 FROM done WHERE name = ?", _bytes(name)))

    def add(self, name: str) -> None:
        self._run("INSERT OR IGNORE INTO done VALUES (?)", _bytes(name))

    def collapse(self, prefix: str) -> None:
        """Keep `prefix` in place of all the names that start with it."""
        self.add(prefix)
        start = _bytes(prefix)
        self._run("DELETE FROM done WHERE name > ? AND name < ?", start, start + b"\xff")

    def keep_only(self, names: set[str]) -> None:
        kept = set(map(_bytes, names))
        for (name,) in self._run("SELECT name FROM done"):
            if name not in kept:
                self._run("DELETE FROM done WHERE name = ?", name)

    def first_run(self, now: int) -> int:
        self._run("INSERT INTO first_run SELECT ? WHERE NOT EXISTS (SELECT 1 FROM first_run)", now)
        return int(self._run("SELECT time FROM first_run")[0][0])

    def close(self) -> None:
        self._db.close()

    def _run(self, query: str, *values: object) -> list[tuple[bytes]]:
        try:
            return self._db.execute(query, values).fetchall()
        except sqlite3.OperationalError as error:
            raise OSError(f"The ledger of scenes cannot be used: {error}.") from None


def _bytes(name: str) -> bytes:
    return name.encode(errors="surrogateescape")
