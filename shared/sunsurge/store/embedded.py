"""Opening the embedded archive: a folder that holds a SQLite catalog and the day files."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from sunsurge.config.network import Network
from sunsurge.config.site import Station
from sunsurge.store.archive import Archive
from sunsurge.store.sample_store import FolderSampleStore
from sunsurge.store.sqlite.catalog import SqliteCatalog
from sunsurge.store.sqlite.database import FILE
from sunsurge.store.writer import ArchiveWriter


def has_archive(folder: Path) -> bool:
    return (folder / FILE).is_file()


def find_archive(path: Path) -> Path | None:
    """Return the archive's folder, which may be `path` itself or the one in a data folder."""
    return next(filter(has_archive, (path, path / "archive")), None)


def open_archive(folder: Path, create: bool = False) -> Archive:
    """Open the archive in a folder. The caller must close it.

    Raises `InputError` if there is none, or if it is damaged or from a newer release, and
    `StorageError` if the disk refuses for now.
    """
    return Archive(SqliteCatalog(folder, create), FolderSampleStore(folder))


def open_writer(
    folder: Path,
    network: Network,
    started: int | None = None,
    stations: Sequence[Station] | None = None,
) -> ArchiveWriter:
    """Open or create an archive, and store the settings of the network's stations in it.

    With `stations`, only theirs are stored. It raises as `open_archive` does.
    """
    with contextlib.ExitStack() as on_failure:
        archive = on_failure.enter_context(open_archive(folder, create=True))
        stations = stations or network.stations
        writer = ArchiveWriter(archive, stations, network.analysis, network.processor, started)
        on_failure.pop_all()
    return writer
