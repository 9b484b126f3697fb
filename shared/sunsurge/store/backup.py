"""A backup: a folder that is itself an archive, with a list of its files and their digests."""

import contextlib
import os
import shutil
import sqlite3
from collections.abc import Callable, Iterator
from pathlib import Path

import msgspec

from sunsurge.core.errors import InputError, Option
from sunsurge.core.times import iso
from sunsurge.core.version import __version__
from sunsurge.store import database
from sunsurge.store.archive import Archive
from sunsurge.store.day_file import DayKey, digest, read_day, sync_folder

VERSION = 1
MANIFEST = "backup.json"

_DRAFT = ".partial"
_MOST_ROUNDS = 50
_FILES = """
    SELECT station, sensor, date, digest, EXISTS (
        SELECT 1 FROM pending WHERE (station, sensor, date) = (day.station, day.sensor, day.date)
    ) FROM day_files AS day
"""

Report = Callable[[float], None]


class Manifest(msgspec.Struct, kw_only=True):
    v: int = VERSION
    made: str
    sunsurge: str = __version__
    files: dict[str, str]
    """The SHA-256 of each, by its path within the folder."""
    damaged: list[str] = []
    """Day files that were already missing or altered in the archive. Any that exist are copied."""


def back_up(folder: Path, target: Path, now: int, report: Report = lambda _: None) -> Manifest:
    """The archive as it was at one moment. Its service is neither stopped nor held up.

    The database names each day file by its digest. Files are copied until all match one
    snapshot of the database, and then that snapshot is copied.
    """
    if _is_occupied(target):
        raise InputError(f"{target} exists. Give the backup a new folder.")
    if target.resolve().is_relative_to(folder.resolve()):
        raise InputError(f"{target} is inside the archive. Give the backup a folder elsewhere.")
    with Archive(folder) as archive, database.explained(folder), _draft_of(target) as draft:
        copier = _Copier(folder, draft)
        # The long first round holds no snapshot, since the journal grows while one is held.
        copier.catch_up(archive.db.execute(_FILES).fetchall(), report)
        for _ in range(_MOST_ROUNDS):
            archive.db.execute("BEGIN")
            if copier.catch_up(archive.db.execute(_FILES).fetchall()):
                break
            archive.db.rollback()
        else:
            raise InputError("The archive's days keep changing. Back up once reprocessing is over.")
        with database.explained(draft), _database(draft) as copy:
            archive.db.backup(copy)
        _require_sound(draft, f"The archive in {folder}")

        files = {_name(key): each for key, each in sorted(copier.copied.items())}
        files[database.FILE] = digest(draft / database.FILE)
        manifest = Manifest(made=iso(now), files=files, damaged=sorted(map(_name, copier.damaged)))
        (draft / MANIFEST).write_bytes(msgspec.json.format(msgspec.json.encode(manifest)))
        _put_in_place(draft, target)
    return manifest


def verify(backup: Path, report: Report = lambda _: None) -> Manifest:
    """Raises `InputError` unless every file is as it was written."""
    manifest = _manifest(backup)
    _require_intact(backup, backup, manifest, report)
    return manifest


def restore(
    backup: Path, folder: Path, aside: Path | None = None, report: Report = lambda _: None
) -> Manifest:
    """Nothing changes until the copy is verified. What is in `folder` must move `aside`."""
    manifest = _manifest(backup)
    if backup.resolve().is_relative_to(folder.resolve()):
        raise InputError(f"The backup is inside {folder}, which it would replace. Move it out.")
    if _is_occupied(folder):
        _require_unused(folder)
        if aside is None:
            raise InputError(
                f"{folder} is not empty. Add ",
                Option("replace", True),
                " to move it aside, or restore ",
                Option("to"),
                " elsewhere.",
            )
    with _draft_of(folder) as draft:
        for number, name in enumerate(manifest.files):
            with contextlib.suppress(FileNotFoundError):
                _copy(backup / name, draft / name)
            report(number / len(manifest.files) / 2)
        _require_intact(draft, backup, manifest, lambda share: report((1 + share) / 2))
        _require_sound(draft, f"The backup in {backup}")
        if aside is not None and _is_occupied(folder):
            _require_unused(folder)
            _move(folder, aside, keep=draft)
        _put_in_place(draft, folder)
    return manifest


class _Copier:
    def __init__(self, folder: Path, draft: Path) -> None:
        self._folder, self._draft = folder, draft
        self.copied: dict[DayKey, str] = {}
        self.damaged: dict[DayKey, tuple[str, str | None]] = {}
        """What was wanted and what was found, for each file that did not match."""

    def catch_up(
        self, rows: list[tuple[str, str, str, str, bool]], report: Report = lambda _: None
    ) -> bool:
        """Whether each file now matches, or differs just as it did before and so is damaged."""
        before, self.damaged = self.damaged, {}
        for number, (*parts, wanted, unfinished) in enumerate(rows):
            if self.copied.get(key := DayKey(*parts)) != wanted:
                found = self._copy(key)
                # An unfinished day's file may be ahead of its row. Its next pass settles that.
                if found != wanted and not (unfinished and self._is_readable(key)):
                    self.damaged[key] = wanted, found
            report(number / len(rows))
        for key in self.copied.keys() - {row[:3] for row in rows}:
            key.path(self._draft).unlink()
            del self.copied[key]
        return self.damaged.items() <= before.items()

    def _copy(self, key: DayKey) -> str | None:
        with contextlib.suppress(FileNotFoundError):
            _copy(key.path(self._folder), key.path(self._draft))
            self.copied[key] = digest(key.path(self._draft))
        return self.copied.get(key)

    def _is_readable(self, key: DayKey) -> bool:
        with contextlib.suppress(InputError):
            return bool(read_day(self._draft, key))
        return False


def _manifest(backup: Path) -> Manifest:
    try:
        text = (backup / MANIFEST).read_bytes()
        is_newer = msgspec.json.decode(text)["v"] > VERSION
        manifest = None if is_newer else msgspec.json.decode(text, type=Manifest)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{backup} is no backup. Give the folder that has {MANIFEST}.") from None
    except (msgspec.MsgspecError, KeyError, TypeError, UnicodeDecodeError):
        raise InputError(f"{backup / MANIFEST} is damaged. Use another backup.") from None
    if manifest is None:
        raise InputError(f"{backup} was written by a newer sunsurge. Upgrade to open it.")
    inside = all(
        not (path := Path(name)).anchor and ".." not in path.parts for name in manifest.files
    )
    if not inside or database.FILE not in manifest.files:
        raise InputError(f"{backup / MANIFEST} is damaged. Use another backup.")
    return manifest


def _require_intact(folder: Path, backup: Path, manifest: Manifest, report: Report) -> None:
    wrong = []
    for number, (name, wanted) in enumerate(manifest.files.items()):
        if not (folder / name).is_file() or digest(folder / name) != wanted:
            wrong.append(name)
        report(number / len(manifest.files))
    if wrong:
        raise InputError(
            f"{len(wrong)} of the {len(manifest.files)} files in {backup} are missing or altered,"
            f" the first being {wrong[0]}. Use another backup."
        )


def _require_sound(folder: Path, what: str) -> None:
    with Archive(folder) as archive, database.explained(folder):
        if (verdict := archive.db.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
            raise InputError(f"{what} has a damaged database ({verdict}). Use an earlier backup.")


def _require_unused(folder: Path) -> None:
    """Every open connection holds a shared lock, so an exclusive one shows that there is none."""
    if not (folder / database.FILE).is_file():
        return
    try:
        with _database(folder) as db:
            db.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT;")
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise InputError(
                f"The archive in {folder} is in use. Stop the archive service and the console."
            ) from None


def _database(folder: Path) -> contextlib.closing[sqlite3.Connection]:
    return contextlib.closing(sqlite3.connect(folder / database.FILE, timeout=0.5))


def _is_occupied(folder: Path) -> bool:
    return folder.is_file() or any(each.name != _DRAFT for each in folder.glob("*"))


@contextlib.contextmanager
def _draft_of(folder: Path) -> Iterator[Path]:
    """Within `folder`, which may be a mount point, and so can be neither renamed nor replaced."""
    draft, is_new = folder / _DRAFT, not folder.exists()
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir(parents=True)
    try:
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        if is_new and not _is_occupied(folder):
            folder.rmdir()


def _put_in_place(draft: Path, folder: Path) -> None:
    for parent, _, names in os.walk(draft):
        for name in names:
            with Path(parent, name).open("r+b") as file:
                os.fsync(file.fileno())
        sync_folder(Path(parent))
    _move(draft, folder)
    sync_folder(folder)


def _move(source: Path, target: Path, keep: Path | None = None) -> None:
    """The files that make a folder an archive, and then a backup, arrive last."""
    target.mkdir(parents=True, exist_ok=True)
    order = {database.FILE: 1, MANIFEST: 2}
    for path in sorted(source.iterdir(), key=lambda each: order.get(each.name, 0)):
        if path != keep:
            shutil.move(path, target / path.name)


def _copy(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source, target)


def _name(key: DayKey) -> str:
    return key.path(Path()).as_posix()
