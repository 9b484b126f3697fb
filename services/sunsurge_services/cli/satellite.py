"""`sunsurge satellite`"""

import datetime as dt
from pathlib import Path

from rich.console import Console

from sunsurge.config.loading import load_config
from sunsurge.core.errors import InputError
from sunsurge_services.bus.kafka import KafkaBus
from sunsurge_services.cli.serving import ServiceOptions, serve, start_logging
from sunsurge_services.runtime.context import Context
from sunsurge_services.satellite.backfill import backfill
from sunsurge_services.satellite.service import run

_DEFAULTS = ServiceOptions()


def satellite(
    *,
    options: ServiceOptions = _DEFAULTS,
    start: dt.date | None = None,
    end: dt.date | None = None,
    out: Path | None = None,
) -> int:
    """Publish cloud depth from satellite scenes, as they come or for past days.

    Parameters
    ----------
    start
        Backfill from this UTC date (YYYY-MM-DD), then exit.
    end
        The backfill's last date. Left out, the same as --start.
    out
        Save the backfill's files in this folder and publish nothing, which needs no Kafka.
    """
    network = load_config(options.config)
    if start is None:
        if end or out:
            raise InputError("--end and --out belong to a backfill. Add --start DATE.")
        if network.satellite is None:
            raise InputError(f"{options.config} has no [satellite] table. Add one, even if empty.")
        serve("satellite", run, options)
        return 0

    start_logging()
    context = Context(network, KafkaBus(network.kafka))
    with Console(stderr=True).status("Listing scenes") as status:
        done = backfill(
            context, start, end or start, out, lambda count: status.update(f"{count} scenes")
        )
    print(f"{'Saved' if out else 'Published'} {done.scenes} scenes.")
    if done.empty_hours:
        print(f"{done.empty_hours} hourly folders held none.")
    if done.failures:
        print(f"{done.failures} files or listings failed. Run this again to retry only those.")
    return 1 if done.failures else 0
