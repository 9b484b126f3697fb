"""`sunsurge maintain backup` and `restore`."""

from pathlib import Path

from sunsurge.config.loading import load_config
from sunsurge.core.errors import InputError
from sunsurge.core.times import to_datetime
from sunsurge.store import backup as backups
from sunsurge_services.cli.maintain.options import DEFAULT_CONFIG, Config
from sunsurge_services.cli.terminal import progress, warn
from sunsurge_services.runtime.context import wall_clock


def backup(folder: Path, /, *, config: Config = DEFAULT_CONFIG) -> int:
    """Copy the archive as it is at one moment. The services may be running.

    The status is 1 if the archive has damaged day files. The rest is still backed up.

    Parameters
    ----------
    folder
        A new or empty folder for the backup.
    """
    archive = load_config(config).archive_dir
    with progress("Backing up") as report:
        manifest = backups.back_up(archive, folder, wall_clock(), report)
    print(f"Backed up {_contents(manifest, folder)} to {folder}.")
    return _damage(manifest)


def restore(
    folder: Path,
    /,
    *,
    config: Config = DEFAULT_CONFIG,
    to: Path | None = None,
    replace: bool = False,
    check: bool = False,
) -> int:
    """Verify a backup and make it the archive. Stop the archive service and the console first.

    Parameters
    ----------
    folder
        The backup.
    to
        The archive's folder, in place of the config's.
    replace
        Move an archive that is there aside. It is never deleted.
    check
        Only verify the backup.
    """
    if check:
        if to or replace:
            raise InputError("--check restores nothing. Leave out --to and --replace.")
        with progress("Verifying") as report:
            manifest = backups.verify(folder, report)
        print(f"The backup of {manifest.made} is intact: {_contents(manifest, folder)}.")
        return _damage(manifest)

    archive = to or load_config(config).archive_dir
    stamp = to_datetime(wall_clock()).strftime("%Y%m%dT%H%M%S.%f")[:-3]
    aside = Path(f"{archive.resolve()}.replaced-{stamp}Z") if replace else None
    with progress("Restoring") as report:
        manifest = backups.restore(folder, archive, aside, report)
    print(f"Restored {_contents(manifest, archive)} of {manifest.made} to {archive}.")
    if aside and aside.exists():
        print(f"The archive that was there is now in {aside}.")
    print("On Kafka, run `sunsurge maintain rewind` to take in again what came after the backup.")
    return _damage(manifest)


def _contents(manifest: backups.Manifest, folder: Path) -> str:
    size = sum((folder / name).stat().st_size for name in manifest.files)
    return f"the database and {len(manifest.files) - 1} day files ({size / 1e6:.1f} MB)"


def _damage(manifest: backups.Manifest) -> int:
    for name in manifest.damaged:
        warn(f"{name} was missing or altered in the archive. Take it from an earlier backup.")
    return 1 if manifest.damaged else 0
