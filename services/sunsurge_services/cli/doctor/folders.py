"""The data folder: whether it can be written, how much room it has, and the archive in it."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from sunsurge.config.network import Network
from sunsurge.detection.settings import Settings, differences
from sunsurge.store.archive import Archive
from sunsurge.store.database import FILE, explained
from sunsurge.store.day_file import DayKey
from sunsurge.store.periods import describe, read_mismatches
from sunsurge_services.archive.health import reserve
from sunsurge_services.cli.doctor.finding import Finding, guarded

_LOW_BYTES = 1_000_000_000


def check(network: Network) -> Iterator[Finding]:
    data, archive = _nearest(network.data_dir), _nearest(network.archive_dir)
    yield _room("data folder", network.data_dir)
    if archive.stat().st_dev != data.stat().st_dev:
        yield _room("archive folder", network.archive_dir)
    yield from guarded("archive", _archive(network))


def _nearest(folder: Path) -> Path:
    """The folder, or else the one in which it would be created."""
    return next(each for each in (folder, *folder.absolute().parents) if each.exists())


def _room(subject: str, folder: Path) -> Finding:
    disk = shutil.disk_usage(existing := _nearest(folder))
    free = f"{folder} has {disk.free / 1e6:,.0f} MB free."
    remedy = "Make room, or set [retention] and run `sunsurge maintain prune`."
    if disk.free < reserve(disk.total):
        return Finding("FAILED", subject, f"{free} {remedy}")
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        said = f"Cannot write to {existing} ({error.strerror}). Mend its rights, or set `data_dir`."
        return Finding("FAILED", subject, said)
    if disk.free < _LOW_BYTES:
        return Finding("warning", subject, f"{free} {remedy}")
    return Finding("ok", subject, free)


def _archive(network: Network) -> Iterator[Finding]:
    folder = network.archive_dir
    if not (folder / FILE).is_file():
        yield Finding("skipped", "archive", f"There is none in {folder} yet.")
        return
    with Archive(folder) as archive, explained(folder):
        query = "SELECT station, sensor, date FROM day_files"
        keys = list(map(DayKey._make, archive.db.execute(query)))
        mismatches = read_mismatches(archive.db)
        outdated = list(_outdated(archive, network))
    if missing := [key for key in keys if not key.path(folder).is_file()]:
        said = f"{len(missing)} of {len(keys)} day files are missing, such as"
        yield Finding("FAILED", "archive", f"{said} {missing[0].path(folder)}. Restore a backup.")
    else:
        yield Finding("ok", "archive", f"It opens, and its {len(keys)} day files are there.")
    if mismatches:
        yield Finding("FAILED", "settings", describe(mismatches))
    if outdated:
        said = f"The archive last started with other settings for {', '.join(outdated[:5])}."
        yield Finding("warning", "settings", f"{said} Restart it and the processors.")


def _outdated(archive: Archive, network: Network) -> Iterator[str]:
    """The sensors for which this config differs from the one that the archive last had."""
    archived = set(archive.station_ids())
    for station in network.stations:
        if station.id not in archived:
            continue
        stored = archive.network(station.id)
        before = {
            sensor.id: Settings.of(stored.stations[0], sensor, stored.analysis).fingerprint()
            for sensor in stored.stations[0].sensors
        }
        for sensor in station.sensors:
            now = Settings.of(station, sensor, network.analysis).fingerprint()
            if before.get(sensor.id, now) != now:
                yield f"{station.id}/{sensor.id} ({differences(now, before[sensor.id])})"
