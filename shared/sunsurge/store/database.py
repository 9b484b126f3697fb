"""The archive's SQLite file: records, finished days, and the samples of days still open."""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from sunsurge.core.errors import InputError, TransientError

VERSION = 1
FILE = "archive.sqlite"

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


class StorageError(TransientError):
    """The disk would not do what was asked. Trying again later is safe."""


def connect(folder: Path, create: bool = False) -> sqlite3.Connection:
    path = folder / FILE
    if create:
        folder.mkdir(parents=True, exist_ok=True)
    elif not path.is_file():
        raise InputError(f"{folder} holds no archive. Give the folder that has {FILE} in it.")
    with explained(folder), contextlib.ExitStack() as on_failure:
        db = sqlite3.connect(path, timeout=30, check_same_thread=False)
        on_failure.callback(db.close)
        version = db.execute("PRAGMA user_version").fetchone()[0]
        if version > VERSION:
            raise InputError(f"{path} was written by a newer sunsurge. Upgrade to open it.")
        if version < VERSION:
            db.executescript(_SCHEMA)
        if create and not has_additions(db):
            db.executescript(_ADDITIONS)
        on_failure.pop_all()
    return db


def has_additions(db: sqlite3.Connection) -> bool:
    """False for an archive that only the first release has written to."""
    return db.execute("SELECT 1 FROM sqlite_master WHERE name = 'periods'").fetchone() is not None


@contextlib.contextmanager
def explained(folder: Path) -> Iterator[None]:
    """Turn SQLite's errors into ones that say what to do."""
    try:
        yield
    except sqlite3.OperationalError as error:
        raise StorageError(
            f"Cannot use the archive in {folder} ({error}). Check the disk's free space and rights."
        ) from None
    except sqlite3.DatabaseError as error:
        raise InputError(
            f"{folder / FILE} is damaged ({error}). Restore it from a backup."
        ) from None


@contextlib.contextmanager
def locked(db: sqlite3.Connection) -> Iterator[None]:
    """A transaction that keeps other writers out from its start. Day files change only in one."""
    if db.in_transaction:
        db.commit()
    with db:
        db.execute("BEGIN IMMEDIATE")
        yield


def find_archive(path: Path) -> Path | None:
    """The archive at `path`, which may be its own folder or the data folder above it."""
    return next((each for each in (path, path / "archive") if (each / FILE).is_file()), None)
