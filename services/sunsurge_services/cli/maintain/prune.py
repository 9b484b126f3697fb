"""`sunsurge maintain prune`."""

from collections import Counter

from sunsurge.config.deployment import Retention
from sunsurge.config.loading import load_config
from sunsurge.store import pruning
from sunsurge.store.archive import Archive
from sunsurge.store.database import explained
from sunsurge_services.cli.maintain.options import DEFAULT_CONFIG, Config
from sunsurge_services.runtime.context import wall_clock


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
    with Archive(network.archive_dir) as archive, explained(archive.folder):
        for step in pruning.prune(archive, network.retention, wall_clock(), dry_run):
            numbers[step.what] += step.number
            sizes[step.what] += step.bytes
    if not numbers.total():
        print("Nothing is past retention.")
        return
    print("Would delete:" if dry_run else "Deleted:")
    for what, number in (+numbers).items():
        print(f"{number:>10} {what}" + (f" ({sizes[what] / 1e6:.1f} MB)" if sizes[what] else ""))
