"""`sunsurge maintain reprocess`."""

import contextlib
from typing import NamedTuple

from msgspec.structs import replace

from sunsurge.config.loading import load_config
from sunsurge.core.errors import InputError
from sunsurge.messages.detection import Day
from sunsurge.store import reprocessing
from sunsurge.store.archive import Archive
from sunsurge.store.choice import choose_range, choose_sensor
from sunsurge.store.database import explained
from sunsurge.store.writer import ArchiveWriter
from sunsurge_services.cli.maintain.options import DEFAULT_CONFIG, Config
from sunsurge_services.cli.terminal import progress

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
    network = replace(network, stations=(site,))
    sensors = site.sensors if sensor is None else (choose_sensor(site, sensor),)
    if factor is not None and not _FACTORS[0] <= factor <= _FACTORS[1]:
        raise InputError(f"--factor is {factor}. Give one from {_FACTORS[0]} to {_FACTORS[1]:g}.")
    if factor is not None and len(sensors) > 1:
        raise InputError("A factor belongs to one sensor. Choose it with --sensor.")
    first, last = choose_range(start, end, site)
    assert first is not None
    assert last is not None
    revisions = [reprocessing.Revision(each, first, last, factor) for each in sensors]

    changes: list[_Change] = []
    with contextlib.ExitStack() as stack:
        archive = stack.enter_context(Archive(network.archive_dir))
        stack.enter_context(explained(archive.folder))
        archived = archive.network(site.id)
        total = sum(len(reprocessing.days_of(archive, site.id, each)) for each in revisions)
        if not total:
            raise InputError(
                f"The archive has no samples of {site.id} from {start} to {end}. Check the range."
            )
        report, writer = stack.enter_context(progress("Reprocessing")), None
        for revision in revisions:
            for key, revised in reprocessing.reprocess(archive, network, revision):
                before = archive.sensor_day(key, archived).day
                if not dry_run:
                    writer = writer or stack.enter_context(ArchiveWriter(archive.folder, network))
                day = (
                    writer.revise(key, revised)
                    if writer
                    else archive.judge_revised(key, network, [revised])
                )
                if day:
                    changes.append(_Change(before, day.day))
                report(len(changes) / total)
    _print(changes, dry_run)


def _print(changes: list[_Change], dry_run: bool) -> None:
    for sensor in dict.fromkeys(each.after.sensor for each in changes):
        own = [each for each in changes if each.after.sensor == sensor]
        first, last = own[0].after, own[-1].after
        print(f"{first.station}/{sensor}, {first.date} to {last.date}")
        for label, days in zip(("before", "after"), zip(*own, strict=True), strict=True):
            oi, eoi = sum(day.oi_events for day in days), sum(day.eoi_events for day in days)
            peaks = [day.peak for day in days if day.peak is not None]
            peak = f"peak {max(peaks):.1f} W/m2" if peaks else "no good sample"
            print(f"  {label:6}  {oi} OI and {eoi} EOI events, {peak}")
    print(f"{'Would rewrite' if dry_run else 'Rewrote'} {len(changes)} day files.")
