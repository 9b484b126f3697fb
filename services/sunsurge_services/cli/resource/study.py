"""`sunsurge resource FILE...`"""

import dataclasses
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter
from msgspec.structs import replace

from sunsurge.config.site import Plant
from sunsurge.core.errors import InputError
from sunsurge.stages.plant_model import cec_module
from sunsurge.studies.resource.studies import studies
from sunsurge_services.cli.sections import publish
from sunsurge_services.cli.site import Site

Files = Annotated[list[Path], Parameter(name="FILE")]
NO_SITE = Site()


def study(files: Files, /, *, out: Path, module: str | None = None, site: Site = NO_SITE) -> None:
    """Give the days, statistics, overirradiance climate and sizing that a record allows.

    Parameters
    ----------
    files
        Logger files of one station, or an archive folder.
    out
        The folder for the tables and plots.
    module
        A module in the CEC list, to size for. Left out, the config's plant or a typical module.
    """
    listed = None if module is None else cec_module(module)
    dataset = site.dataset(files)
    station, days = dataset.station, dataset.days
    if listed:
        if station.plant:
            raise InputError("The config has a plant. Set its `module`, and leave out --module.")
        station = replace(station, plant=Plant(module=listed, modules_per_string=1))
        days = (dataclasses.replace(day, station=station) for day in days)
    out.mkdir(parents=True, exist_ok=True)
    running = studies(dataset.network)
    for day in days:
        for each in running:
            each.add(day)
    if not (sections := [section for each in running if (section := each.section())]):
        raise InputError("The record has no good samples. See what `sunsurge inspect` says of it.")
    publish(sections, out, simulated=station.simulated)
