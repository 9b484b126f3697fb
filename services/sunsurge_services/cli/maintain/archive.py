"""The `sunsurge maintain` commands for the archive: backup, restore, prune and reprocess."""

import contextlib
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from sunsurge.config.deployment import Retention
from sunsurge.config.loading import load_config
from sunsurge.core.errors import InputError
from sunsurge.core.times import to_datetime
from sunsurge.messages.detection import Day
from sunsurge.store import backup as backups
from sunsurge.store import pruning, reprocessing
from sunsurge.store.archive import StationSettings
from sunsurge.store.embedded import open_archive, open_writer
from sunsurge.store.selection import choose_range, choose_sensor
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
    return _warn_of_damage(manifest)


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
        return _warn_of_damage(manifest)

    archive = to or load_config(config).archive_dir
    stamp = to_datetime(wall_clock()).strftime("%Y%m%dT%H%M%S.%f")[:-3]
    aside = Path(f"{archive.resolve()}.replaced-{stamp}Z") if replace else None
    with progress("Restoring") as report:
        manifest = backups.restore(folder, archive, aside, report)
    print(f"Restored {_contents(manifest, archive)} of {manifest.made} to {archive}.")
    if aside and aside.exists():
        print(f"The archive that was there is now in {aside}.")
    print("On Kafka, run `sunsurge maintain rewind` to take in again what came after the backup.")
    return _warn_of_damage(manifest)


def _contents(manifest: backups.Manifest, folder: Path) -> str:
    size = sum((folder / name).stat().st_size for name in manifest.files)
    return f"the database and {len(manifest.files) - 1} day files ({size / 1e6:.1f} MB)"


def _warn_of_damage(manifest: backups.Manifest) -> int:
    for name in manifest.damaged:
        warn(f"{name} was missing or altered in the archive. Take it from an earlier backup.")
    return 1 if manifest.damaged else 0


def prune(*, config: Config = DEFAULT_CONFIG, dry_run: bool = False) -> None:
    """Delete what is past the config's [retention], as the archive service does every hour.

    Parameters
    ----------
    dry_run
        Only say what would be deleted.
    """
    network = load_config(config)
    if network.retention == Retention():
        print(f"{config} sets no [retention], so everything is kept.")
        return
    numbers: Counter[str] = Counter()
    sizes: Counter[str] = Counter()
    with open_archive(network.archive_dir) as archive:
        for step in pruning.prune(archive, network.retention, wall_clock(), dry_run):
            numbers[step.what] += step.number
            sizes[step.what] += step.bytes
    if not numbers.total():
        print("Nothing is past retention.")
        return
    print("Would delete:" if dry_run else "Deleted:")
    for what, number in (+numbers).items():
        print(f"{number:>10} {what}" + (f" ({sizes[what] / 1e6:.1f} MB)" if sizes[what] else ""))


_FACTORS = (0.001, 1000.0)


class _Change(NamedTuple):
    before: Day
    after: Day


def reprocess(
    *,
    start: str,
    end: str,
    station: str | None = None,
    sensor: str | None = None,
    factor: float | None = None,
    dry_run: bool = False,
    config: Config = DEFAULT_CONFIG,
) -> None:
    """Compute archived days again, after a recalibration or a changed setting. No alarm is sent.

    The services may be running. The original readings are kept.

    Parameters
    ----------
    start
        ISO 8601. A date, or a time with no zone, is the station's.
    end
        Likewise. The end itself is left out.
    station
        Needed if the config has several.
    sensor
        Left out, all of the station's.
    factor
        What to multiply the original readings by. It replaces any earlier factor, so 1 undoes one.
    dry_run
        Only say what would change.
    """
    network = load_config(config)
    if station is None and len(network.stations) > 1:
        raise InputError("The config has several stations. Choose one with --station.")
    site = network.station(station or network.stations[0].id)
    settings = StationSettings(site, network.analysis)
    sensors = site.sensors if sensor is None else (choose_sensor(site, sensor),)
    if factor is not None and not _FACTORS[0] <= factor <= _FACTORS[1]:
        raise InputError(f"--factor is {factor}. Give one from {_FACTORS[0]} to {_FACTORS[1]:g}.")
    if factor is not None and len(sensors) > 1:
        raise InputError("A factor belongs to one sensor. Choose it with --sensor.")
    first, last = choose_range(start, end, site)
    assert first is not None
    assert last is not None
    revisions = [reprocessing.Revision(chosen, first, last, factor) for chosen in sensors]

    changes: list[_Change] = []
    with contextlib.ExitStack() as stack:
        archive = stack.enter_context(open_archive(network.archive_dir))
        # The figures from before need the old settings, which opening a writer replaces.
        archived = archive.settings(site.id)
        total = sum(len(revision.days(archive, site.id)) for revision in revisions)
        if not total:
            raise InputError(
                f"The archive has no samples of {site.id} from {start} to {end}. Check the range."
            )
        report, writer = stack.enter_context(progress("Reprocessing")), None
        for revision in revisions:
            for key, revised in reprocessing.reprocess(archive, settings, revision):
                before = archive.sensor_day(key, archived).day
                if not dry_run:
                    writer = writer or stack.enter_context(
                        open_writer(network.archive_dir, network, stations=[site])
                    )
                day = (
                    writer.revise(key, revised)
                    if writer
                    else archive.reprocessed_pass(key, settings, [revised])
                )
                if day:
                    changes.append(_Change(before, day.day))
                report(len(changes) / total)
    _print_changes(changes, dry_run)


def _print_changes(changes: list[_Change], dry_run: bool) -> None:
    for sensor in dict.fromkeys(change.after.sensor for change in changes):
        own = [change for change in changes if change.after.sensor == sensor]
        first, last = own[0].after, own[-1].after
        print(f"{first.station}/{sensor}, {first.date} to {last.date}")
        for label, days in zip(("before", "after"), zip(*own, strict=True), strict=True):
            oi, eoi = sum(day.oi_events for day in days), sum(day.eoi_events for day in days)
            peaks = [day.peak for day in days if day.peak is not None]
            peak = f"peak {max(peaks):.1f} W/m2" if peaks else "no good sample"
            print(f"  {label:6}  {oi} OI and {eoi} EOI events, {peak}")
    print(f"{'Would rewrite' if dry_run else 'Rewrote'} {len(changes)} day files.")
