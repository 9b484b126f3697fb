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
from sunsurge.messages.observation import Samples, Windows
from sunsurge.store.archive import Archive
from sunsurge.store.catalog import DayKey
from sunsurge.store.selection import ALL_TIME


class DaySlice(NamedTuple):
    """The part of one day that lies in a range."""

    samples: Samples
    spectra: Spectra | None
    provisional: bool
    """A final pass is still to come, and may change GTI*, k*, sky and quality."""


def days_within(archive: Archive, station: str, sensor: str, start: int, end: int) -> list[DayKey]:
    """Return the days that reach into the range, in order, without those that were pruned."""
    catalog, span = archive.catalog, ((station, sensor), start, end)
    dates = {*catalog.pending.dates(*span), *catalog.days.dates(*span)}
    return [DayKey(station, sensor, date) for date in sorted(dates)]


def read_slices(
    archive: Archive, station: str, sensor: str, start: int, end: int, spectra: bool = False
) -> Iterator[DaySlice]:
    """Yield the samples in a range, a day at a time. No transaction stays open between two days."""
    for key in days_within(archive, station, sensor, start, end):
        day = read_slice(archive, key, start, end, spectra)
        if day and len(day.samples):
            yield day


def read_slice(
    archive: Archive, key: DayKey, start: int, end: int, spectra: bool = False
) -> DaySlice | None:
    """Return a day's samples in a range, or None if the archive has none of the day."""
    # Samples move from `pending` to the file, so reading in that order misses none.
    parts = archive.catalog.pending.read(key, start, end)
    provisional = bool(parts)
    if not spectra:
        parts = [replace(part, spectra=None) for part in parts]
    if archive.has_file(key):
        stored, final = archive.sample_store.read(key, spectra)
        parts.insert(0, replace(stored, samples=final))
    if not parts:
        return None
    whole = merge(parts) if provisional else parts[0]
    whole.samples.extra.pop(TEMP_AIR_AGE, None)
    inside = slice(*np.searchsorted(whole.samples.time, (start, end)))
    spectra_inside = whole.spectra and whole.spectra.take(inside)
    return DaySlice(whole.samples.take(inside), spectra_inside, provisional)


def read_windows(
    archive: Archive, station: str, sensor: Sensor, minutes: int, start: int, end: int
) -> Iterator[tuple[Windows, bool]]:
    """Yield the windows of 1 or 10 minutes that end in the range, and if they are provisional.

    As on the live stream, a minute has a window once a later sample has closed it.
    """
    state = WindowState()
    # The first window needs the minutes before it, and the sample that leads into those.
    since = start - (LONG_MINUTES + 1) * MINUTE - sensor.longest_step - sensor.step_ms
    for day in read_slices(archive, station, sensor.id, since, ALL_TIME[1]):
        if windows := roll(state, day.samples, sensor).get(minutes):
            inside = slice(*np.searchsorted(windows.end, (start, end)))
            columns = {name: getattr(windows, name)[inside] for name in Windows.__struct_fields__}
            yield Windows(**columns), day.provisional
        if day.samples.time[-1] + sensor.to_middle >= end + MINUTE:
            return


def extent(archive: Archive, station: str, sensor: str) -> tuple[int, int] | None:
    """Return the stamps of a sensor's first and last sample, if it has any."""
    catalog, key = archive.catalog, (station, sensor)
    stamps = [*(catalog.pending.extent(key) or ()), *(catalog.days.extent(key) or ())]
    return (min(stamps), max(stamps)) if stamps else None
