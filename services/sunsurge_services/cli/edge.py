"""`sunsurge edge`."""

import dataclasses
from pathlib import Path

import msgspec

from sunsurge.core.errors import InputError
from sunsurge_services.cli.serving import ServiceOptions, serve
from sunsurge_services.edge.service import run
from sunsurge_services.runtime.context import Context


def edge(
    *,
    station: tuple[str, ...] = (),
    spool: Path | None = None,
    options: ServiceOptions = ServiceOptions(),
) -> None:
    """Read instruments into Kafka, through a spool on disk.

    Parameters
    ----------
    station
        Read only this station of the config. Repeat it for several.
    spool
        The spool's file, in place of edge/spool.sqlite in the config's data_dir.
    """

    def service(context: Context) -> None:
        network = context.network
        chosen = tuple(map(network.station, dict.fromkeys(station))) or network.stations
        if not any(each.sources for each in chosen):
            raise InputError(
                f"{options.config} gives {chosen[0].id} nothing to read. "
                "Add a [[stations.sources]] table: see docs/reference/sources.md."
            )
        network = msgspec.structs.replace(network, stations=chosen)
        run(dataclasses.replace(context, network=network), spool)

    serve("edge", service, options)
