"""The data folder: whether it can be written, how much room it has, and the archive in it."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from sunsurge.config.network import Network
from sunsurge.store.archive import Archive
from sunsurge.store.database import FILE, explained
from sunsurge.store.day_file import DayKey
from sunsurge_services.archive.trouble import reserve
from sunsurge_services.cli.doctor.finding import Finding, guarded

_LOW_BYTES = 1_000_000_000


def check(network: Network) -> Iterator[Finding]:
    data, archive = _nearest(network.data_dir), _nearest(network.archive_dir)
    yield _room("data folder", network.data_dir)
    if archive.stat().st_dev != data.stat().st_dev:
        yield _room("archive folder", network.archive_dir)
    yield from guarded("archive", _archive(network.archive_dir))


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


def _archive(folder: Path) -> Iterator[Finding]:
    if not (folder / FILE).is_file():
        yield Finding("skipped", "archive", f"There is none in {folder} yet.")
        return
    with Archive(folder) as archive, explained(folder):
        query = "SELECT station, sensor, date FROM day_files"
        keys = list(map(DayKey._make, archive.db.execute(query)))
    if missing := [key for key in keys if not key.path(folder).is_file()]:
        said = f"{len(missing)} of {len(keys)} day files are missing, such as"
        yield Finding("FAILED", "archive", f"{said} {missing[0].path(folder)}. Restore a backup.")
    else:
        yield Finding("ok", "archive", f"It opens, and its {len(keys)} day files are there.")
