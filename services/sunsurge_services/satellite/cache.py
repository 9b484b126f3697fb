"""The downloaded scenes on disk."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from sunsurge.io.satellite.goes import Granule


class Cache:
    """A file under its own name is always whole. Files that are not granules are left alone."""

    def __init__(self, folder: Path, limit_bytes: float) -> None:
        self.folder, self._limit = folder, limit_bytes
        folder.mkdir(parents=True, exist_ok=True)
        for unfinished in folder.glob(".granule-*.part"):
            unfinished.unlink(missing_ok=True)

    def has(self, name: str, size: int) -> bool:
        path = self.folder / name
        return path.is_file() and path.stat().st_size == size

    @contextlib.contextmanager
    def writing(self, name: str) -> Iterator[IO[bytes]]:
        handle, text = tempfile.mkstemp(".part", ".granule-", self.folder)
        part = Path(text)
        try:
            with os.fdopen(handle, "wb") as file:
                yield file
            part.chmod(0o644)
            part.replace(self.folder / name)
        finally:
            part.unlink(missing_ok=True)

    def trim(self) -> int:
        """Delete the earliest downloads until the rest fit, and give the size of the rest."""
        files = [(path.stat(), path) for path in self.folder.iterdir() if Granule.parse(path.name)]
        total = sum(stat.st_size for stat, _ in files)
        for stat, path in sorted(files, key=lambda file: file[0].st_mtime_ns):
            if total > self._limit:
                path.unlink(missing_ok=True)
                total -= stat.st_size
        return total
