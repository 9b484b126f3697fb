"""The archive's SQLite file: records, finished days, and the samples of days still open."""

import sqlite3
from pathlib import Path

from sunsurge.errors import InputError

VERSION = 1
FILE = "archive.sqlite"

_SCHEMA = f"""
    PRAGMA journal_mode = WAL;
    BEGIN;
    CREATE TABLE IF NOT EXISTS stations (id TEXT PRIMARY KEY, settings TEXT);
    CREATE TABLE IF NOT EXISTS records (
        topic TEXT, id TEXT, station TEXT, time INT, revision INT, body TEXT,
        PRIMARY KEY (topic, id)
    );
    CREATE INDEX IF NOT EXISTS records_by_station ON records (topic, station, time);
    CREATE TABLE IF NOT EXISTS pending (
        station TEXT, sensor TEXT, date TEXT, first INT, last INT, late INT, body BLOB
    );
    CREATE INDEX IF NOT EXISTS pending_by_day ON pending (station, sensor, date, last);
    CREATE TABLE IF NOT EXISTS days (
        station TEXT, sensor TEXT, date TEXT, first INT, last INT, body TEXT,
        PRIMARY KEY (station, sensor, date)
    );
    CREATE INDEX IF NOT EXISTS days_by_time ON days (station, sensor, last, first);
    CREATE TABLE IF NOT EXISTS final_events (
        id TEXT PRIMARY KEY, station TEXT, sensor TEXT, date TEXT, time INT, body TEXT
    );
    CREATE INDEX IF NOT EXISTS final_events_by_day ON final_events (station, sensor, date);
    CREATE INDEX IF NOT EXISTS final_events_by_time ON final_events (station, time);

    -- The final events, and the live ones that no final pass has reached yet.
    CREATE VIEW IF NOT EXISTS events AS
        SELECT id, station, time, body FROM final_events
        UNION ALL
        SELECT id, station, time, body FROM records AS live
        WHERE topic = 'events' AND time < coalesce((
            SELECT first FROM days
            WHERE station = live.station AND last >= live.time
                AND sensor = json_extract(live.body, '$.sensor')
            ORDER BY last LIMIT 1
        ), time + 1);
    PRAGMA user_version = {VERSION};
    COMMIT;
"""


def connect(folder: Path, create: bool = False) -> sqlite3.Connection:
    path = folder / FILE
    if create:
        folder.mkdir(parents=True, exist_ok=True)
    elif not path.is_file():
        raise InputError(f"{folder} holds no archive. Give the folder that has {FILE} in it.")
    try:
        db = sqlite3.connect(path, timeout=30, check_same_thread=False)
        version = db.execute("PRAGMA user_version").fetchone()[0]
        if version < VERSION:
            db.executescript(_SCHEMA)
    except sqlite3.DatabaseError as error:
        raise InputError(f"Cannot open the archive {path}: {error}.") from None
    if version > VERSION:
        db.close()
        raise InputError(f"{path} was written by a newer sunsurge. Upgrade to open it.")
    return db


def find_archive(path: Path) -> Path | None:
    """The archive at `path`, which may be its own folder or the data folder above it."""
    return next((each for each in (path, path / "archive") if (each / FILE).is_file()), None)
