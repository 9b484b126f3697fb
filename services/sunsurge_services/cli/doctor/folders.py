"""The data folder: whether it can be written, how much room it has, and the archive in it."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from sunsurge.config.network import Network
from sunsurge.detection.settings import Settings, differences
from sunsurge.store.archive import Archive
from sunsurge.store.embedded import has_archive, open_archive
from sunsurge.store.periods import describe_mismatches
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
    """Return the folder, or else the one in which it would be created."""
    return next(path for path in (folder, *folder.absolute().parents) if path.exists())


def _room(subject: str, folder: Path) -> Finding:
    disk = shutil.disk_usage(existing := _nearest(folder))
    free = f"{folder} has {disk.free / 1e6:,.0f} MB free."
    remedy = "Make room, or set [retention] and run `sunsurge maintain prune`."
    if disk.free < reserve(disk.total):
        return Finding("FAILED", subject, f"{free} {remedy}")
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        sentence = (
            f"Cannot write to {existing} ({error.strerror}). Mend its rights, or set `data_dir`."
        )
        return Finding("FAILED", subject, sentence)
    if disk.free < _LOW_BYTES:
        return Finding("warning", subject, f"{free} {remedy}")
    return Finding("ok", subject, free)


def _archive(network: Network) -> Iterator[Finding]:
    folder = network.archive_dir
    if not has_archive(folder):
        yield Finding("skipped", "archive", f"There is none in {folder} yet.")
        return
    with open_archive(folder) as archive:
        keys, files = list(archive.catalog.days.digests()), archive.sample_store
        missing = [files.location(key) for key in keys if files.size(key) is None]
        mismatches = archive.catalog.settings.mismatches()
        outdated = list(_outdated(archive, network))
    if missing:
        sentence = f"{len(missing)} of {len(keys)} day files are missing, such as"
        yield Finding("FAILED", "archive", f"{sentence} {missing[0]}. Restore a backup.")
    else:
        yield Finding("ok", "archive", f"It opens, and its {len(keys)} day files are there.")
    if mismatches:
        yield Finding("FAILED", "settings", describe_mismatches(mismatches))
    if outdated:
        sentence = f"The archive last started with other settings for {', '.join(outdated[:5])}."
        yield Finding("warning", "settings", f"{sentence} Restart it and the processors.")


def _outdated(archive: Archive, network: Network) -> Iterator[str]:
    """Return the sensors for which this config differs from the one that the archive last had."""
    archived, analysis = set(archive.station_ids()), network.analysis
    for station in network.stations:
        if station.id not in archived:
            continue
        stored = archive.settings(station.id)
        before = {
            sensor.id: stored.of_sensor(sensor.id).fingerprint()
            for sensor in stored.station.sensors
        }
        for sensor in station.sensors:
            now = Settings.of(station, sensor, analysis).fingerprint()
            if before.get(sensor.id, now) != now:
                yield f"{station.id}/{sensor.id} ({differences(now, before[sensor.id])})"
