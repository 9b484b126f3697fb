"""Where the samples of finished days are kept: the `SampleStore` interface, and a folder."""

import hashlib
import os
from pathlib import Path
from typing import Protocol

from sunsurge.detection.sensor_day import SensorDay
from sunsurge.messages.observation import Observation, Samples
from sunsurge.store.catalog import DayKey
from sunsurge.store.day_file import read_day, write_day


class SampleStore(Protocol):
    """One file for each finished day, in the format of `day_file`.

    Every method may block on the disk or the network, and all but `read` may raise `OSError`.
    `PermissionError`, `NotADirectoryError` and `FileExistsError` mean that this day's place is
    unusable; any other means that the whole store is, for now. The store does no locking: write
    and delete only within a transaction of the catalog. Reading is safe at any time.
    """

    def write(self, key: DayKey, day: SensorDay) -> str:
        """Add or replace the day's file, and return its SHA-256 once it is durable.

        A reader sees the old file or the new one, whole, even if this raises or is killed.
        """

    def read(self, key: DayKey, spectra: bool = True) -> tuple[Observation, Samples]:
        """Return the day with its live values, and its final samples.

        Raises `UnreadableDayError` if the file is missing, damaged or from a newer release.
        """

    def size(self, key: DayKey) -> int | None:
        """Return the size of the day's file in bytes, or None if there is no file."""

    def delete(self, key: DayKey) -> None:
        """Delete the day's file, if there is one."""

    def location(self, key: DayKey) -> str:
        """Return where the day's file belongs, for a message to the user."""


class FolderSampleStore:
    """The `SampleStore` of an embedded archive: samples/STATION/SENSOR/DATE.parquet."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def path(self, key: DayKey) -> Path:
        return self._folder / "samples" / key.station / key.sensor / f"{key.date}.parquet"

    def write(self, key: DayKey, day: SensorDay) -> str:
        path = self.path(key)
        is_first = not path.parent.is_dir()
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f".{path.name}.partial")
        try:
            with partial.open("wb") as file:
                write_day(file, day)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        # A sensor's first day may have made up to three folders, whose names must be durable too.
        for folder in path.parents[: 4 if is_first else 1]:
            sync_folder(folder)
        return digest(path)

    def read(self, key: DayKey, spectra: bool = True) -> tuple[Observation, Samples]:
        return read_day(self.path(key), key, self.location(key), spectra)

    def size(self, key: DayKey) -> int | None:
        try:
            return self.path(key).stat().st_size
        except (FileNotFoundError, NotADirectoryError):
            return None

    def delete(self, key: DayKey) -> None:
        self.path(key).unlink(missing_ok=True)

    def location(self, key: DayKey) -> str:
        return str(self.path(key))


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sync_folder(folder: Path) -> None:
    """Make the names in a folder durable. Windows cannot open a folder to do so."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
