"""The checks that need no server: the config's secrets and files, the disk and the archive."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import msgspec

from sunsurge.config.network import Network
from sunsurge.config.section import Secret, Tls
from sunsurge.core.errors import InputError
from sunsurge.detection.settings import Settings, differences
from sunsurge.stages.alarms.rules import missing_inputs
from sunsurge.stages.risk.model import load_model
from sunsurge.store.archive import Archive
from sunsurge.store.embedded import has_archive, open_archive
from sunsurge.store.periods import describe_mismatches
from sunsurge_services.archive.health import reserve
from sunsurge_services.bus.security import tls_context
from sunsurge_services.cli.doctor.checks import Finding, run_check

_LOW_BYTES = 1_000_000_000


def check_config(network: Network) -> Iterator[Finding]:
    """Yield what loading the config does not show, such as a secret that cannot be read."""
    stations, hooks = network.stations, len(network.hooks)
    sensors = sum(len(station.sensors) for station in stations)
    yield Finding("ok", "config", f"Stations: {len(stations)}. Sensors: {sensors}. Hooks: {hooks}.")
    if simulated := [station.id for station in stations if station.simulated]:
        sentence = (
            f"Simulated: {', '.join(simulated[:5])}. Give real sources before relying on alarms."
        )
        yield Finding("warning", "config", sentence)
    for reference in dict.fromkeys(_references(network)):
        try:
            reference.reveal() if isinstance(reference, Secret) else tls_context(reference)
        except InputError as error:
            yield Finding("FAILED", "config", str(error))
    # Most stations have no plant, and need not be told so.
    plants = tuple(station for station in stations if station.plant)
    for sentence in missing_inputs(plants, network.rules):
        yield Finding("warning", "config", sentence)
    if network.risk.model:
        # The step only chooses among the shipped models, so it does not matter for a file.
        load_model(network.risk.model, step=1)


def check_data_folder(network: Network) -> Iterator[Finding]:
    """Yield whether the data folder is writable and has room, and whether the archive is whole."""
    data, archive = _nearest_existing(network.data_dir), _nearest_existing(network.archive_dir)
    yield _check_space("data folder", network.data_dir)
    if archive.stat().st_dev != data.stat().st_dev:
        yield _check_space("archive folder", network.archive_dir)
    yield from run_check("archive", _check_archive(network))


def _references(value: object) -> Iterator[Secret | Tls]:
    """Yield every secret and TLS section, at any depth of a config."""
    if isinstance(value, Secret | Tls):
        yield value
    elif isinstance(value, msgspec.Struct | tuple):
        for part in value if isinstance(value, tuple) else msgspec.structs.astuple(value):
            yield from _references(part)


def _nearest_existing(folder: Path) -> Path:
    """Return the folder, or else the one in which it would be created."""
    return next(path for path in (folder, *folder.absolute().parents) if path.exists())


def _check_space(subject: str, folder: Path) -> Finding:
    disk = shutil.disk_usage(existing := _nearest_existing(folder))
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


def _check_archive(network: Network) -> Iterator[Finding]:
    folder = network.archive_dir
    if not has_archive(folder):
        yield Finding("skipped", "archive", f"There is none in {folder} yet.")
        return
    with open_archive(folder) as archive:
        keys, files = list(archive.catalog.days.digests()), archive.sample_store
        missing = [files.location(key) for key in keys if files.size(key) is None]
        mismatches = archive.catalog.settings.mismatches()
        outdated = list(_outdated_sensors(archive, network))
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


def _outdated_sensors(archive: Archive, network: Network) -> Iterator[str]:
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
