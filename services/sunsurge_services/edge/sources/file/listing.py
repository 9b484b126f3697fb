"""Finding a source's files, under the names that rotation has given them too."""

import glob
import os
import re
from collections.abc import Container, Iterator
from pathlib import Path
from stat import S_ISREG
from typing import NamedTuple

_ROTATED = r"(?:[._-]\d[\d_-]*)?(?:\.(?:backup|bak|old))?(?:\.gz)?"
"""What logrotate and LoggerNet add to a name."""
_UNFINISHED = (".tmp", ".part", ".filepart", ".lock", "~")


class Found(NamedTuple):
    modified: int
    """Nanoseconds since 1970."""
    path: Path
    identity: str
    """The same after a rename, wherever the file system allows."""
    size: int
    named: bool = True
    """False for a file that is listed only because its identity is known."""

    @property
    def written(self) -> int:
        return self.modified // 1_000_000

    @classmethod
    def at(cls, path: Path, named: bool = True) -> "Found | None":
        try:
            status = path.stat()
        except OSError:
            return None
        if not S_ISREG(status.st_mode):
            return None
        return cls(status.st_mtime_ns, path, str(status.st_ino or path), status.st_size, named)


def find(pattern: Path, known: Container[str]) -> list[Found]:
    """The files that match, and `known` ones beside them, from the least recently written."""
    matches = set(_matches(pattern))
    files = [Found.at(path) for path in matches]
    for folder in {path.parent for path in matches} | {pattern.parent}:
        for entry in _entries(folder):
            if (path := Path(entry.path)) not in matches:
                if _is_rotated(path, pattern):
                    files.append(Found.at(path))
                elif str(entry.inode()) in known:
                    files.append(Found.at(path, named=False))
    return sorted(filter(None, files))


def _matches(pattern: Path) -> Iterator[Path]:
    if pattern.is_file():
        yield pattern
        return
    # Only `*` and `?` are special, so that a folder may have brackets in its name.
    text = str(pattern / "*" if pattern.is_dir() else pattern).replace("[", "[[]")
    for name in glob.iglob(text, recursive=True):  # noqa: PTH207
        if not name.endswith(_UNFINISHED):
            yield Path(name)


def _entries(folder: Path) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as entries:
            return list(entries)
    except OSError:
        return []


def _is_rotated(path: Path, pattern: Path) -> bool:
    name = re.escape(pattern.name).replace(r"\*", ".*").replace(r"\?", ".")
    return not path.name.startswith(".") and bool(re.fullmatch(name + _ROTATED, path.name))
