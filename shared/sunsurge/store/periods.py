"""Which settings apply to which of a sensor's readings, and whether the processor has the same.

A day may get its final pass again months later, when a late reading reaches it or a day before
it. So the archive keeps each sensor's settings by the stamps that they applied to.

Those are always settings of the archive's own. While the processor's differ, the period is
disputed. Whichever service is then restarted with the other's settings, the period ends up under
the settings that both have.
"""

import functools
import sqlite3
from typing import NamedTuple

import msgspec

from sunsurge.core.times import day_start
from sunsurge.detection.settings import Period, Settings, differences
from sunsurge.messages.observation import Observation
from sunsurge.store.database import has_additions

ONE_SENSOR = "station = ? AND sensor = ?"
_FOR_EVER = 2**62

SensorKey = tuple[str, str]


class Mismatch(NamedTuple):
    """A sensor whose newest observation came from a processor with other settings."""

    station: str
    sensor: str
    differences: str


class _Row(NamedTuple):
    settings: str | None
    disputed: bytes | None


def read_periods(db: sqlite3.Connection, station: str, sensor: str) -> list[Period]:
    if not has_additions(db):
        return []
    query = f"SELECT start, settings FROM periods WHERE {ONE_SENSOR} ORDER BY start"
    rows = db.execute(query, (station, sensor))
    return [Period(start, _decoded(text) if text else None) for start, text in rows]


def read_mismatches(db: sqlite3.Connection) -> list[Mismatch]:
    if not has_additions(db):
        return []
    return list(map(Mismatch._make, db.execute("SELECT * FROM mismatches ORDER BY 1, 2")))


def describe(mismatches: list[Mismatch]) -> str:
    """The cause and the remedy, for the log, /health and `doctor`."""
    named = [f"{station}/{sensor} ({what})" for station, sensor, what in mismatches[:5]]
    more = f" and {len(mismatches) - 5} more" if len(mismatches) > 5 else ""
    return (
        f"The processor's settings differ from the archive's for {', '.join(named)}{more}. Alarms"
        " follow the processor's, and finished days the archive's. Restart the service that has"
        " the wrong config; the days since then are corrected."
    )


class PeriodWriter:
    """It writes within its caller's transaction. After a rollback, make a new one.

    `started` is when the archive service started, by the wall clock.
    """

    def __init__(self, db: sqlite3.Connection, started: int | None = None) -> None:
        self._db, self._started = db, started
        self._steady: dict[SensorKey, tuple[bytes | None, int]] = {}
        """The fingerprint that needs no new period, and the start of the sensor's first one."""

    def note(
        self, observation: Observation, arrived: int | None, own: Settings, retired: bool
    ) -> None:
        """Call it before the observation is stored. `own` is what the archive's config says."""
        sensor, theirs = (observation.station, observation.sensor), observation.settings
        first, last = observation.samples.time.item(0), observation.samples.time.item(-1)
        steady = self._steady.get(sensor)
        if steady and steady[0] == theirs and steady[1] <= first:
            return

        self._cover_stored_days(sensor)
        row = self._db.execute(f"SELECT time FROM latest WHERE {ONE_SENSOR}", sensor).fetchone()
        is_new = not observation.late and (row is None or last > row[0])
        current = self._at(sensor, _FOR_EVER)
        carries_on = current is not None and (retired or self._is_backlog(current, theirs, arrived))
        if current is not None and carries_on:
            wanted = current
        else:
            disputed = None if retired or theirs == _fingerprint(own) else theirs
            wanted = _Row(None if theirs is None else _encoded(own), disputed)
            # A repeat after a crash says nothing of what the processor has now.
            if theirs is not None and (is_new or observation.late):
                self._compare(sensor, own, disputed)

        start = day_start(observation.date, own.longitude) - own.sensor.to_middle
        earliest = self._reach_back(sensor, first, min(first, start), wanted)
        if is_new:
            if self._at(sensor, _FOR_EVER) != wanted:
                self._put(sensor, first if row is None else max(first, row[0] + 1), wanted)
            if retired or not carries_on:
                self._steady[sensor] = theirs, earliest
        else:
            self._steady.pop(sensor, None)

    def adopt(self, own: dict[SensorKey, Settings]) -> list[tuple[SensorKey, int, int]]:
        """Give the disputed periods `own` where that is what the processor had.

        Gives each one's sensor, start and end. Mismatches are found anew from here on.
        """
        self._db.execute("DELETE FROM mismatches")
        self._steady.clear()
        query = "SELECT station, sensor, start, disputed FROM periods WHERE disputed IS NOT NULL"
        changed = []
        for station, name, start, theirs in self._db.execute(query).fetchall():
            if (sensor := (station, name)) in own and _fingerprint(own[sensor]) == theirs:
                self._put(sensor, start, _Row(_encoded(own[sensor]), None))
                following = f"SELECT min(start) FROM periods WHERE {ONE_SENSOR} AND start > ?"
                (end,) = self._db.execute(following, (*sensor, start)).fetchone()
                changed.append((sensor, start, _FOR_EVER if end is None else end))
        return changed

    def overwrite(self, sensor: SensorKey, start: int, end: int, settings: Settings) -> None:
        """Put the stamps from `start` up to `end` under `settings`, and leave all others."""
        self._cover_stored_days(sensor)
        self._put(sensor, end, self._at(sensor, end) or _Row(None, None))
        inside = f"DELETE FROM periods WHERE {ONE_SENSOR} AND start >= ? AND start < ?"
        self._db.execute(inside, (*sensor, start, end))
        if self._at(sensor, start) != (wanted := _Row(_encoded(settings), None)):
            self._put(sensor, start, wanted)

    def _is_backlog(self, current: _Row, theirs: bytes | None, arrived: int | None) -> bool:
        """Whether it was sent before this start, under settings that both services had then."""
        if arrived is None or self._started is None or arrived >= self._started:
            return False
        agreed = None if current.disputed else current.settings
        return agreed is not None and _fingerprint(_decoded(agreed)) == theirs

    def _compare(self, sensor: SensorKey, own: Settings, disputed: bytes | None) -> None:
        if disputed:
            what = differences(_fingerprint(own), disputed)
            self._db.execute("REPLACE INTO mismatches VALUES (?, ?, ?)", (*sensor, what))
            return
        self._db.execute(f"DELETE FROM mismatches WHERE {ONE_SENSOR}", sensor)
        settled = f"UPDATE periods SET disputed = NULL WHERE {ONE_SENSOR} AND disputed IS NOT NULL"
        self._db.execute(settled, sensor)

    def _reach_back(self, sensor: SensorKey, first: int, start: int, wanted: _Row) -> int:
        """Cover a stamp that is older than every period. Gives the start of the first one."""
        query = f"SELECT min(start) FROM periods WHERE {ONE_SENSOR}"
        earliest: int | None = self._db.execute(query, sensor).fetchone()[0]
        if earliest is not None and earliest <= first:
            return earliest
        if earliest is not None and self._at(sensor, earliest) == wanted:
            self._db.execute(
                f"DELETE FROM periods WHERE {ONE_SENSOR} AND start = ?", (*sensor, earliest)
            )
        self._put(sensor, start, wanted)
        return start

    def _cover_stored_days(self, sensor: SensorKey) -> None:
        """Samples that were stored without a period keep the POA and flags that they have."""
        if self._at(sensor, _FOR_EVER) is None:
            part = f"SELECT first FROM {{}} WHERE {ONE_SENSOR}"
            query = f"SELECT min(first) FROM ({part.format('days')} UNION {part.format('pending')})"
            if (first := self._db.execute(query, sensor * 2).fetchone()[0]) is not None:
                self._put(sensor, first, _Row(None, None))

    def _at(self, sensor: SensorKey, stamp: int) -> _Row | None:
        row = self._db.execute(
            f"SELECT settings, disputed FROM periods WHERE {ONE_SENSOR} AND start <= ?"
            " ORDER BY start DESC LIMIT 1",
            (*sensor, stamp),
        ).fetchone()
        return _Row._make(row) if row else None

    def _put(self, sensor: SensorKey, start: int, row: _Row) -> None:
        self._db.execute("REPLACE INTO periods VALUES (?, ?, ?, ?, ?)", (*sensor, start, *row))


_fingerprint = functools.lru_cache(maxsize=20_000)(Settings.fingerprint)


@functools.lru_cache(maxsize=20_000)
def _encoded(settings: Settings) -> str:
    return msgspec.json.encode(settings).decode()


@functools.lru_cache(maxsize=20_000)
def _decoded(text: str) -> Settings:
    return msgspec.json.decode(text, type=Settings)
