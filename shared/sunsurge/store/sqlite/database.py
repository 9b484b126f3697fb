"""The SQLite file: its schema, a connection that translates errors, and copying it whole."""

import contextlib
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from sunsurge.core.errors import InputError
from sunsurge.messages.wire import Record, decode, encode
from sunsurge.store.catalog import DamagedCatalogError, QueryTimeoutError, StorageError
from sunsurge.store.selection import Page, Paging, R

VERSION = 1
FILE = "archive.sqlite"

ONE_SENSOR = "station = ? AND sensor = ?"
ONE_DAY = f"{ONE_SENSOR} AND date = ?"

_JOURNAL_BYTES = 16_000_000
_PAGES_AT_A_TIME = 1_000
_STEPS_BETWEEN_CHECKS = 200_000

_SCHEMA = f"""
    PRAGMA auto_vacuum = INCREMENTAL;
    PRAGMA journal_mode = WAL;
    BEGIN IMMEDIATE;
    CREATE TABLE IF NOT EXISTS stations (id TEXT PRIMARY KEY, settings TEXT);

    -- A row gets a new `change` whenever it is replaced. `value` is a cloud's optical depth.
    CREATE TABLE IF NOT EXISTS records (
        change INTEGER PRIMARY KEY AUTOINCREMENT,
        topic TEXT, id TEXT, station TEXT, time INT, revision INT, value REAL, body TEXT,
        UNIQUE (topic, id)
    );
    CREATE INDEX IF NOT EXISTS records_by_station ON records (topic, station, time, value);
    CREATE INDEX IF NOT EXISTS alarms_by_time ON records (topic, time, id) WHERE topic = 'alarms';
    CREATE INDEX IF NOT EXISTS alarms_firing ON records (topic, revision, station)
        WHERE topic = 'alarms' AND revision = 0;
    CREATE INDEX IF NOT EXISTS deliveries_by_alarm ON records (json_extract(body, '$.alarm'))
        WHERE topic = 'deliveries';

    CREATE TABLE IF NOT EXISTS pending (
        station TEXT, sensor TEXT, date TEXT, first INT, last INT, late INT, body BLOB
    );
    CREATE INDEX IF NOT EXISTS pending_by_day ON pending (station, sensor, date, last);
    CREATE TABLE IF NOT EXISTS latest (
        station TEXT, sensor TEXT, time INT, arrived INT,
        gti REAL, gti_star REAL, k_star REAL, sky INT, quality INT, risk REAL,
        PRIMARY KEY (station, sensor)
    ) WITHOUT ROWID;

    -- `digest` is the SHA-256 of the day's file, and NULL once retention has deleted that.
    CREATE TABLE IF NOT EXISTS days (
        station TEXT, sensor TEXT, date TEXT, first INT, last INT, body TEXT, overview BLOB,
        digest TEXT, PRIMARY KEY (station, sensor, date)
    );
    CREATE INDEX IF NOT EXISTS days_by_time ON days (station, sensor, last, first);
    CREATE INDEX IF NOT EXISTS days_by_date ON days (date, station, sensor);
    CREATE INDEX IF NOT EXISTS days_with_files ON days (date) WHERE digest IS NOT NULL;
    CREATE VIEW IF NOT EXISTS day_files AS SELECT * FROM days WHERE digest IS NOT NULL;

    -- The final events, which have a `date`, and the live ones that no final pass has reached.
    CREATE TABLE IF NOT EXISTS events (
        id TEXT PRIMARY KEY, station TEXT, sensor TEXT, date TEXT, kind TEXT, time INT, last INT,
        peak REAL, peak_time INT, peak_k_star REAL, duration_s REAL, excess_wh_m2 REAL, body TEXT
    );
    CREATE INDEX IF NOT EXISTS events_by_day ON events (station, sensor, date);
    CREATE INDEX IF NOT EXISTS events_by_station ON events (station, time, id);
    CREATE INDEX IF NOT EXISTS events_by_time ON events (time, id);
    CREATE INDEX IF NOT EXISTS events_by_peak ON events (peak, id);
    PRAGMA user_version = {VERSION};
    COMMIT;
"""

# A writer adds these to any archive. The first release ignores them, so the version stays.
_ADDITIONS = """
    BEGIN IMMEDIATE;
    -- What each finished day hands on to the next. It outlives the day's file.
    CREATE TABLE IF NOT EXISTS histories (
        station TEXT, sensor TEXT, date TEXT, body BLOB, PRIMARY KEY (station, sensor, date)
    ) WITHOUT ROWID;

    -- The settings of a sensor's readings from the stamp `start` on, or NULL if they are not
    -- known. `disputed` is the processor's fingerprint, as long as it is open who is right.
    CREATE TABLE IF NOT EXISTS periods (
        station TEXT, sensor TEXT, start INT, settings TEXT, disputed BLOB,
        PRIMARY KEY (station, sensor, start)
    ) WITHOUT ROWID;
    CREATE TABLE IF NOT EXISTS mismatches (
        station TEXT, sensor TEXT, differences TEXT, PRIMARY KEY (station, sensor)
    ) WITHOUT ROWID;

    CREATE INDEX IF NOT EXISTS events_open ON records (topic, revision, station)
        WHERE topic = 'events' AND revision = 0;
    COMMIT;
"""


class Database:
    """A connection to the file in `folder`, whose methods raise only the catalog's errors.

    With `create` it is a writer's: the file is made if it is missing, and each commit is synced.
    Results are fetched whole, because an unfinished cursor would keep the journal from shrinking.
    """

    def __init__(self, folder: Path, create: bool = False) -> None:
        self._folder, path = folder, folder / FILE
        if create:
            folder.mkdir(parents=True, exist_ok=True)
        elif not path.is_file():
            raise InputError(f"{folder} holds no archive. Give the folder that has {FILE} in it.")
        with translate_errors(folder), contextlib.ExitStack() as on_failure:
            # The console hands a connection from thread to thread, but never shares one.
            self.connection = sqlite3.connect(
                path, timeout=30, isolation_level=None, check_same_thread=False
            )
            on_failure.callback(self.connection.close)
            version = self.value("PRAGMA user_version")
            if version > VERSION:
                raise InputError(f"{path} was written by a newer sunsurge. Upgrade to open it.")
            if version < VERSION:
                self.connection.executescript(_SCHEMA)
            if create:
                if not self.has_additions():
                    self.connection.executescript(_ADDITIONS)
                # Offsets are committed after the catalog, so a commit must outlast a power cut.
                self.rows("PRAGMA synchronous = FULL")
                self.rows(f"PRAGMA journal_size_limit = {_JOURNAL_BYTES}")
            on_failure.pop_all()

    def has_additions(self) -> bool:
        """Return false for an archive that only the first release has written to."""
        return bool(self.rows("SELECT 1 FROM sqlite_master WHERE name = 'periods'"))

    # `rows` and `write` run for every observation, where `translate_errors` would cost 1 us each.
    def rows(self, query: str, *values: object) -> list[Any]:
        try:
            return self.connection.execute(query, values).fetchall()
        except sqlite3.DatabaseError as error:
            raise _translated(error, self._folder) from error

    def write(self, statement: str, *values: object) -> int:
        """Run a statement, and return the number of rows that it changed."""
        try:
            return self.connection.execute(statement, values).rowcount
        except sqlite3.DatabaseError as error:
            raise _translated(error, self._folder) from error

    def write_many(self, statement: str, rows: Iterable[Sequence[object]]) -> None:
        with translate_errors(self._folder):
            self.connection.executemany(statement, rows)

    def column(self, query: str, *values: object) -> list[Any]:
        return [row[0] for row in self.rows(query, *values)]

    def value(self, query: str, *values: object) -> Any:
        """Return the first column of the first row, or None if there is no row."""
        rows = self.rows(query, *values)
        return rows[0][0] if rows else None

    def records(self, kind: type[R], query: str, *values: object) -> list[R]:
        """Return the records whose bodies a query selects."""
        return [decode(body.encode(), kind) for (body,) in self.rows(query, *values)]

    def page(
        self,
        kind: type[R],
        source: str,
        filters: Mapping[str, object],
        keys: tuple[str, str],
        paging: Paging,
    ) -> Page[R]:
        """Return a page of `source`, a table with a WHERE clause, in the order of two `keys`."""
        (limit, after, descending), columns = paging, ", ".join(keys)
        where, values = conditions(filters)
        if after:
            where += f" AND ({columns}) {'<' if descending else '>'} (?, ?)"
            values += after
        order = ", ".join(f"{key} {'DESC' if descending else 'ASC'}" for key in keys)
        query = f"SELECT {columns}, body FROM {source} AND {where} ORDER BY {order} LIMIT ?"
        # One row more than the page holds shows whether another page follows.
        rows = self.rows(query, *values, limit + 1)
        items = [decode(row[2].encode(), kind) for row in rows[:limit]]
        return Page(items, rows[limit - 1][:2] if len(rows) > limit else None)

    def delete_some(self, table: str, where: str, values: Sequence[object], limit: int) -> int:
        # DELETE takes a LIMIT only in some builds of SQLite.
        some = f"SELECT rowid FROM {table} WHERE {where} LIMIT ?"
        return self.write(f"DELETE FROM {table} WHERE rowid IN ({some})", *values, limit)

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        with translate_errors(self._folder), self.connection:
            self.connection.execute("BEGIN IMMEDIATE")
            yield

    @contextlib.contextmanager
    def snapshot(self) -> Iterator[None]:
        """Let the block's reads, and `copy_to`, see one commit. Writers are not held up."""
        self.write("BEGIN")
        try:
            yield
        finally:
            self.connection.rollback()

    def interrupt_when(self, is_overdue: Callable[[], bool]) -> None:
        self.connection.set_progress_handler(is_overdue, _STEPS_BETWEEN_CHECKS)

    def compact(self) -> Iterator[None]:
        for _ in range(0, self.value("PRAGMA freelist_count"), _PAGES_AT_A_TIME):
            # The pragma frees one page for each step, and only a script steps it to its end.
            with translate_errors(self._folder):
                self.connection.executescript(f"PRAGMA incremental_vacuum({_PAGES_AT_A_TIME})")
            yield
        self.rows("PRAGMA wal_checkpoint(PASSIVE)")

    def copy_to(self, folder: Path) -> None:
        with translate_errors(folder), _bare_connection(folder) as copy:
            self.connection.backup(copy)

    def find_damage(self) -> str | None:
        """Read the whole file, and return the first fault that SQLite finds in it."""
        verdict: str = self.value("PRAGMA integrity_check(1)")
        return None if verdict == "ok" else verdict

    def close(self) -> None:
        self.connection.close()


def conditions(filters: Mapping[str, object]) -> tuple[str, list[object]]:
    """Join the clauses whose value is not None, and return them with their values."""
    given = {clause: value for clause, value in filters.items() if value is not None}
    return " AND ".join(given) or "1", list(given.values())


def body_of(record: Record) -> str:
    """Return a record as text, since SQLite's JSON functions do not read blobs."""
    return encode(record).decode()


def is_in_use(folder: Path) -> bool:
    """Say whether any process has the file open. A damaged file counts as unused."""
    if not (folder / FILE).is_file():
        return False
    try:
        # Every open connection holds a shared lock, so an exclusive one shows that there is none.
        with _bare_connection(folder) as connection:
            connection.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT;")
    except sqlite3.DatabaseError as error:
        return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
    return False


@contextlib.contextmanager
def translate_errors(folder: Path) -> Iterator[None]:
    """Turn SQLite's errors into the catalog's, which say what to do."""
    try:
        yield
    except sqlite3.DatabaseError as error:
        raise _translated(error, folder) from error


def _translated(error: sqlite3.DatabaseError, folder: Path) -> Exception:
    if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_INTERRUPT:
        return QueryTimeoutError(f"A query of the archive in {folder} took too long.")
    if isinstance(error, sqlite3.OperationalError):
        return StorageError(
            f"Cannot use the archive in {folder} ({error}). Check the disk's free space and rights."
        )
    return DamagedCatalogError(f"{folder / FILE} is damaged ({error}). Restore it from a backup.")


def _bare_connection(folder: Path) -> contextlib.closing[sqlite3.Connection]:
    return contextlib.closing(sqlite3.connect(folder / FILE, timeout=0.5))
