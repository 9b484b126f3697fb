"""Deleting what is past the archive's retention, in steps short enough to fit between writes."""

import contextlib
import datetime as dt
from collections.abc import Iterator
from typing import NamedTuple

from sunsurge.config.deployment import Retention
from sunsurge.core.times import DAY, day_start, to_datetime
from sunsurge.stages.clouds import MAX_SCENE_AGE
from sunsurge.store.archive import ONE_DAY, Archive
from sunsurge.store.database import locked
from sunsurge.store.day_file import DayKey

_FILES_AT_A_TIME = 50
_ROWS_AT_A_TIME = 2_000
_PAGES_AT_A_TIME = 1_000

_OLD_FILES = """
    FROM day_files AS day WHERE date < ? AND NOT EXISTS (
        SELECT 1 FROM pending WHERE (station, sensor, date) = (day.station, day.sensor, day.date)
    )
"""
_OLD_RECORDS = "topic = :topic AND station = :station AND time < :before"


class Pruned(NamedTuple):
    """One step. `bytes` is known only of files."""

    what: str
    number: int
    bytes: int = 0


def prune(
    archive: Archive, retention: Retention, now: int, dry_run: bool = False
) -> Iterator[Pruned]:
    """Each step is committed before it is given, so the caller may stop after any.

    Age is counted from the newest sample if that is earlier than `now`, so that a clock that
    jumps ahead cannot empty the archive.
    """
    newest = archive.db.execute("SELECT max(time) FROM latest").fetchone()[0]
    present = now if newest is None else min(now, newest)
    if retention.samples_days:
        yield from _files(archive, _cutoff(present, retention.samples_days), dry_run)
    if retention.events_days:
        yield from _events(archive, _cutoff(present, retention.events_days), dry_run)
    if retention.rejects_days:
        old: dict[str, object] = {"before": now - retention.rejects_days * DAY}
        where = "topic = 'rejects' AND time < :before"
        yield from _rows(archive, "rejects", "records", where, old, dry_run)
    if not dry_run and retention != Retention():
        yield from _shrink(archive)


def _cutoff(present: int, days: int) -> str:
    """The first date to keep. A solar day ends up to half a day after the UTC one."""
    return str(to_datetime(present - days * DAY - DAY // 2).date())


def _files(archive: Archive, cutoff: str, dry_run: bool) -> Iterator[Pruned]:
    query = f"SELECT station, sensor, date {_OLD_FILES} LIMIT ?"
    while True:
        with contextlib.nullcontext() if dry_run else locked(archive.db):
            rows = archive.db.execute(query, (cutoff, -1 if dry_run else _FILES_AT_A_TIME))
            keys, size = list(map(DayKey._make, rows)), 0
            # Files go first, which makes room for the commit on a disk that is full.
            for key in keys:
                with contextlib.suppress(FileNotFoundError):
                    size += (path := key.path(archive.folder)).stat().st_size
                    if not dry_run:
                        path.unlink()
            if not dry_run:
                archive.db.executemany(f"UPDATE days SET digest = NULL WHERE {ONE_DAY}", keys)
        yield Pruned("day files", len(keys), size)
        if dry_run or len(keys) < _FILES_AT_A_TIME:
            return


def _events(archive: Archive, cutoff: str, dry_run: bool) -> Iterator[Pruned]:
    """A station's solar day goes whole, and a scene stays as long as an event may use it."""
    for station in archive.stations():
        start = day_start(dt.date.fromisoformat(cutoff), station.longitude)
        old: dict[str, object] = {"station": station.id, "before": start}
        where = "station = :station AND time < :before"
        yield from _rows(archive, "events", "events", where, old, dry_run)
        for what, topic, before, only in (
            ("live events", "events", start, ""),
            ("live fits", "fits", start - DAY, ""),
            ("alarms", "alarms", start, "AND revision > 0"),  # One that still fires stays.
            ("deliveries", "deliveries", start, ""),
            ("cloud scenes", "clouds", start - MAX_SCENE_AGE, ""),
            ("retrievals", "atmosphere", start, ""),
        ):
            values = old | {"topic": topic, "before": before}
            yield from _rows(archive, what, "records", f"{_OLD_RECORDS} {only}", values, dry_run)


def _rows(
    archive: Archive, what: str, table: str, where: str, values: dict[str, object], dry_run: bool
) -> Iterator[Pruned]:
    count = archive.db.execute(f"SELECT count(*) FROM {table} WHERE {where}", values).fetchone()[0]
    if dry_run or not count:
        yield Pruned(what, count)
        return
    some = f"SELECT rowid FROM {table} WHERE {where} LIMIT {_ROWS_AT_A_TIME}"
    for _ in range(0, count, _ROWS_AT_A_TIME):
        with archive.db:
            done = archive.db.execute(f"DELETE FROM {table} WHERE rowid IN ({some})", values)
        yield Pruned(what, done.rowcount)


def _shrink(archive: Archive) -> Iterator[Pruned]:
    """Give the database's empty pages back to the disk."""
    free = archive.db.execute("PRAGMA freelist_count").fetchone()[0]
    for _ in range(0, free, _PAGES_AT_A_TIME):
        archive.db.executescript(f"PRAGMA incremental_vacuum({_PAGES_AT_A_TIME})")
        yield Pruned("empty pages", 0)
    archive.db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
