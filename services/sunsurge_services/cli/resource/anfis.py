"""`sunsurge resource anfis` and `sunsurge resource fill`"""

import datetime as dt
import re
from pathlib import Path
from typing import Annotated

import numpy as np
from cyclopts import Parameter
from rich.console import Console
from rich.progress import track

from sunsurge.core.errors import InputError
from sunsurge.core.times import SECOND
from sunsurge.studies.resource.anfis import evaluation
from sunsurge.studies.resource.anfis.filling import Filler
from sunsurge.studies.resource.anfis.model import Model
from sunsurge.studies.resource.anfis.rows import stamped_within, usual_inputs
from sunsurge.studies.resource.anfis.training import Design
from sunsurge.studies.resource.comparison import Record
from sunsurge.studies.resource.samples import interval_ms
from sunsurge_services.cli.resource.study import NO_SITE, Files
from sunsurge_services.cli.resource.weather import read_inputs, sensor_of_means
from sunsurge_services.cli.sections import publish
from sunsurge_services.cli.site import Site

_USUAL_DESIGN = Design()


def anfis(
    files: Files,
    /,
    *,
    out: Path,
    inputs: str | None = None,
    hours: str | None = None,
    test_from: dt.date | None = None,
    search: bool = False,
    design: Annotated[Design, Parameter(name="*", group="Design")] = _USUAL_DESIGN,
    site: Site = NO_SITE,
) -> None:
    """Train an ANFIS that estimates irradiance from weather, and test it on later days.

    Parameters
    ----------
    files
        Logger files of one station, or an archive folder.
    out
        The folder for model.json, the scores and the plots.
    inputs
        Columns and any of hour, day_of_year and clear_sky, with commas between. Left out: the
        humidity, temperature and wind that the record has, hour, and day_of_year (or, on a record
        of under two years, clear_sky).
    hours
        Use the rows stamped in these hours of standard time, such as 7-19. Left out, daylight.
    test_from
        The first date to test on, such as 2023-01-01. Left out, the last fifth is the test.
    search
        Choose the shape, sets and method that do best on the last fifth of the training days.
    """
    chosen, stamped = None if inputs is None else _names(inputs), _hours(hours) if hours else None
    if chosen and not search:
        design.require_fit(len(chosen))
    dataset = site.dataset(files)
    station, days = dataset.station, dataset.days
    sensor = sensor_of_means(station)
    rows = read_inputs(files, site, station, chosen)
    chosen = chosen or usual_inputs(rows)
    rows = (
        stamped_within(rows, stamped, station, sensor) if stamped else rows[rows["clear_sky"] > 0]
    )
    gti = Record.of(day for day in days if day.sensor.id == sensor.id).means.reindex(rows.index)
    usable = rows[chosen].notna().all(axis=1) & gti.notna()
    training, test = evaluation.Examples(
        rows[usable],
        np.asarray(gti[usable], np.float64),
        chosen,
        interval_ms(sensor) / SECOND,
        station.longitude,
    ).split(test_from)

    out.mkdir(parents=True, exist_ok=True)
    tried = {}
    if search:
        designs, console = evaluation.candidates(design, len(chosen)), Console(stderr=True)
        shown = track(designs, "Searching", console=console, disable=not console.is_terminal)
        design, tried["anfis_search"] = evaluation.search(training, shown)
    model = training.fit(design)
    model.save(out / "model.json")
    section = evaluation.evaluate(model, design, training, test)
    section.tables |= tried
    publish([section], out, out / "model.json", simulated=station.simulated)


def fill(files: Files, /, *, model: Path, out: Path, site: Site = NO_SITE) -> None:
    """Fill the gaps in daily totals with a trained ANFIS, and mark those days as estimated.

    Parameters
    ----------
    files
        Logger files of one station that hold the model's inputs, or an archive folder.
    model
        The model.json that `sunsurge resource anfis` wrote.
    out
        The folder for daily_filled.csv and its plot.
    """
    trained = Model.load(model)
    dataset = site.dataset(files)
    station, days = dataset.station, dataset.days
    sensor = sensor_of_means(station)
    rows = read_inputs(files, site, station, trained.names)
    filler = Filler(trained, rows, station, sensor, dataset.analysis.days)
    section = filler.fill(day for day in days if day.sensor.id == sensor.id)
    publish([section], out, simulated=station.simulated)


def _names(inputs: str) -> list[str]:
    if not (names := list(dict.fromkeys(filter(None, map(str.strip, inputs.split(",")))))):
        raise InputError("--inputs names nothing. Give a list such as temp_air,hour,day_of_year.")
    return names


def _hours(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*(\d\d?)\s*[-\N{EN DASH}]\s*(\d\d?)\s*", text)
    if not match or not int(match[1]) <= int(match[2]) <= 23:
        raise InputError(f"--hours {text!r} is not a range within 0-23. Give one such as 7-19.")
    return int(match[1]), int(match[2])
