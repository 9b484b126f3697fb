"""The files that a user's paths, folders and patterns stand for."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path

from sunsurge.core.errors import InputError


def expand(paths: Sequence[Path]) -> dict[Path, bool]:
    """Each file once, with whether it was named outright rather than found in a folder."""
    files: dict[Path, bool] = {}
    for path in map(Path, paths):
        pattern = os.path.expanduser(path)  # noqa: PTH111 (Path's raises for an unknown user)
        matches = [path] if path.exists() else sorted(glob.glob(pattern, recursive=True))  # noqa: PTH207
        if not matches:
            raise InputError(f"There is no file {path}. Check the path.")
        for match in map(Path, matches):
            if match.is_dir():
                files = dict.fromkeys(_inside(match), False) | files
            elif match.is_file():
                files[match] = True
            else:
                raise InputError(f"{match} is not a regular file. Save its content to one.")
    if not files:
        where = f"{paths[0]} holds no files" if paths else "No file was given"
        raise InputError(f"{where}. Give a file, a folder or a pattern such as 'logs/*.dat'.")
    return dict(sorted(files.items()))


def _inside(folder: Path) -> list[Path]:
    """Files at any depth, but for hidden ones and spreadsheets' lock files."""
    return [
        path
        for path in folder.rglob("*")
        if path.is_file()
        and not any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts)
    ]
