"""A sensor's samples as they stand: final where the day is finished, and live where it is open.

Nothing here runs a final pass, so it is cheap enough to call for every refresh of a page.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from sunsurge.config.site import Sensor
from sunsurge.core.channels import TEMP_AIR_AGE
from sunsurge.core.times import MINUTE
from sunsurge.detection.merge import merge
from sunsurge.detection.windows import LONG_MINUTES, WindowState, roll
from sunsurge.messages.frame import Spectra
from sunsurge.messages.observation import Observation, Samples, Windows
from sunsurge.messages.wire import decode
from sunsurge.store.archive import ONE_DAY, Archive
from sunsurge.store.day_file import DayKey

ALL_TIME = (-(2**61), 2**61)
OVERLAP = "station = ?1 AND sensor = ?2 AND last >= ?3 AND first < ?4"
"""The rows of `days` or `pending` that may have samples in a range."""


class Piece(NamedTuple):
    """The part of one day that lies in a range."""

    samples: Samples
    spectra: Spectra | None
    provisional: bool
    """A final pass is still to come, and may change GTI*, k*, sky and quality."""


def days_within(archive: Archive, station: str, sensor: str, start: int, end: int) -> list[DayKey]:
    """Those that have their samples, which retention may have taken from older ones."""
    query = " UNION ".join(
        f"SELECT date FROM {each} WHERE {OVERLAP}" for each in ("pending", "day_files")
    )
    dates = archive.db.execute(query, (station, sensor, start, end))
    return [DayKey(station, sensor, date) for (date,) in sorted(dates)]


def read_pieces(
    archive: Archive, station: str, sensor: str, start: int, end: int, spectra: bool = False
) -> Iterator[Piece]:
    """A day at a time. No transaction stays open between two pieces."""
    for key in days_within(archive, station, sensor, start, end):
        piece = read_piece(archive, key, start, end, spectra)
        if piece and len(piece.samples):
            yield piece


def read_piece(
    archive: Archive, key: DayKey, start: int, end: int, spectra: bool = False
) -> Piece | None:
    # Samples move from `pending` to the file, so reading in that order misses none.
    query = f"SELECT body FROM pending WHERE {OVERLAP} AND date = ?5 ORDER BY rowid"
    rows = archive.db.execute(query, (key.station, key.sensor, start, end, key.date))
    parts = [decode(body, Observation) for (body,) in rows]
    provisional = bool(parts)
    if not spectra:
        parts = [replace(part, spectra=None) for part in parts]
    if archive.db.execute(f"SELECT 1 FROM day_files WHERE {ONE_DAY}", key).fetchone():
        stored, final = archive.day_file(key, spectra)
        parts.insert(0, replace(stored, samples=final))
    if not parts:
        return None
    whole = merge(parts) if provisional else parts[0]
    whole.samples.extra.pop(TEMP_AIR_AGE, None)
    inside = slice(*np.searchsorted(whole.samples.time, (start, end)))
    spectra_inside = whole.spectra and whole.spectra.take(inside)
    return Piece(whole.samples.take(inside), spectra_inside, provisional)


def read_windows(
    archive: Archive, station: str, sensor: Sensor, minutes: int, start: int, end: int
) -> Iterator[tuple[Windows, bool]]:
    """The windows of 1 or 10 minutes that end in the range, and whether they are provisional.

    As on the live stream, a minute has a window once a later sample has closed it.
    """
    state = WindowState()
    since = start - (LONG_MINUTES + 1) * MINUTE - sensor.longest_step - sensor.step_ms
    for piece in read_pieces(archive, station, sensor.id, since, ALL_TIME[1]):
        if windows := roll(state, piece.samples, sensor).get(minutes):
            inside = slice(*np.searchsorted(windows.end, (start, end)))
            columns = {name: getattr(windows, name)[inside] for name in Windows.__struct_fields__}
            yield Windows(**columns), piece.provisional
        if piece.samples.time[-1] + sensor.to_middle >= end + MINUTE:
            return


def extent(archive: Archive, station: str, sensor: str) -> tuple[int, int] | None:
    """The stamps of a sensor's first and last sample."""
    one = "SELECT * FROM (SELECT first, last FROM {} WHERE station = ?1 AND sensor = ?2 {} LIMIT 1)"
    query = " UNION ALL ".join(
        one.format(table, order)
        for table in ("pending", "days")
        for order in ("ORDER BY date, last", "ORDER BY date DESC, last DESC")
    )
    rows = archive.db.execute(query, (station, sensor)).fetchall()
    return (min(row[0] for row in rows), max(row[1] for row in rows)) if rows else None
