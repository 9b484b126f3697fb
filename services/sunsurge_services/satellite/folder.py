"""Scenes that something else puts in a folder."""

import contextlib
import logging
from collections.abc import Iterator
from pathlib import Path

from sunsurge.core.errors import InputError
from sunsurge.io.satellite.files import scene_files
from sunsurge.io.satellite.goes import Granule
from sunsurge.io.satellite.netcdf import OtherProductError
from sunsurge.messages.atmosphere import Cloud
from sunsurge_services.satellite.source import Ledger, Work

log = logging.getLogger(__name__)


class Folder:
    """A file is read once, and again whenever its size or time changes. None is ever deleted."""

    def __init__(self, work: Work, ledger: Ledger, folder: Path) -> None:
        if not folder.is_dir():
            raise InputError(f"`satellite.folder` is {folder}, which is not a folder. Create it.")
        self._work, self._ledger, self._folder = work, ledger, folder
        self._other_products: set[str] = set()
        """Not in the ledger: after a restart, `variable` may name what they hold."""

    def scenes(self) -> Iterator[list[Cloud]]:
        work, files = self._work, None
        with work.attempt("list", str(self._folder)):
            files = self._files()
        if not files:
            return
        self._ledger.keep_only(set(files))
        self._other_products &= set(files)
        for task in work.failing - set(files):
            work.forget(task)

        for task, path in files.items():
            if work.round_is_over():
                return
            if task in self._other_products or task in self._ledger or not work.is_due(task):
                continue
            scenes = None
            with work.attempt("read", task):
                try:
                    scenes = work.read(path, work.context.network.stations)
                except OtherProductError as error:
                    log.warning("Passed over a file. %s", error)
                    self._other_products.add(task)
            if scenes is not None:
                yield from scenes
                self._ledger.add(task)
                work.forget(task)

    def close(self) -> None:
        self._ledger.close()

    def _files(self) -> dict[str, Path]:
        """By a name for each file's present contents, the newest first."""
        if not self._folder.is_dir():
            raise OSError("The folder has gone.")
        found = []
        for path in scene_files(self._folder):
            granule = Granule.parse(path.name)
            if granule is None or not granule.product.startswith("ACHA"):
                with contextlib.suppress(FileNotFoundError):
                    stat = path.stat()
                    found.append((stat.st_mtime_ns, path, stat.st_size))
        return {
            f"{path.relative_to(self._folder)} ({size} bytes, changed at {changed // 10**6})": path
            for changed, path, size in sorted(found, reverse=True)
        }
