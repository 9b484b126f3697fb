"""`sunsurge maintain topics` and `rewind`."""

from sunsurge.config.loading import load_config
from sunsurge.core.errors import InputError
from sunsurge_services.archive.service import GROUP, TOPICS
from sunsurge_services.bus.kafka import KafkaBus
from sunsurge_services.bus.topics import apply_differences, differences, names
from sunsurge_services.cli.maintain.options import DEFAULT_CONFIG, Config
from sunsurge_services.cli.serving import start_logging


def topics(*, config: Config = DEFAULT_CONFIG, dry_run: bool = False) -> None:
    """Create the Kafka topics, and give existing ones the config's retention and compaction.

    Parameters
    ----------
    dry_run
        Only say what would change.
    """
    bus = _bus(config)
    with bus.admin() as admin:
        if dry_run:
            existing = bus.describe_topics(admin)
            missing = [name for topic, name in names(bus.settings).items() if topic not in existing]
        else:
            missing = bus.create_topics()
        found = differences(admin, bus.settings)
        if not dry_run:
            apply_differences(admin, found)
    for name in missing:
        print(f"{name}: {'would be' if dry_run else 'was'} created")
    verb = "would go" if dry_run else "went"
    for topic, setting, actual, wanted in found:
        print(f"{topic}: {setting} {verb} from {actual} to {wanted}")
    if not (missing or found):
        print("No topic differs from the config.")


def rewind(*, config: Config = DEFAULT_CONFIG) -> None:
    """Make the archive service read again all that Kafka still keeps, as after a restore."""
    bus = _bus(config)
    bus.create_topics()
    with bus.admin() as admin:
        outcome = str(admin.delete_groups([bus.name(GROUP)])[bus.name(GROUP)])
    if "NonEmptyGroup" in outcome:
        raise InputError("The archive service is running. Stop it, and wait a few seconds.")
    if outcome != "OK" and "GroupIdNotFound" not in outcome:
        raise InputError(f"Kafka refused to reset the group {bus.name(GROUP)}: {outcome}.")
    print(
        f"The archive service will read {bus.uncommitted(GROUP, TOPICS)} messages when it starts."
    )


def _bus(config: Config) -> KafkaBus:
    start_logging()
    return KafkaBus(load_config(config).kafka)
