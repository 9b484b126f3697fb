"""`sunsurge resource FILE...`"""

import dataclasses
import datetime as dt
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
from cyclopts import App, Parameter
from msgspec.structs import replace
from rich.console import Console
from rich.progress import track

from sunsurge.config.analysis import DayClasses
from sunsurge.config.site import Plant, Sensor, Station
from sunsurge.core.channels import TEMP_AIR
from sunsurge.core.errors import InputError, SunsurgeError
from sunsurge.core.times import SECOND
from sunsurge.io.site import SiteOptions
from sunsurge.io.table import read_table
from sunsurge.stages.plant_model import cec_module
from sunsurge.store.embedded import find_archive
from sunsurge.studies.resource import comparison
from sunsurge.studies.resource import refit as thresholds
from sunsurge.studies.resource.anfis import evaluation
from sunsurge.studies.resource.anfis.filling import Filler
from sunsurge.studies.resource.anfis.inputs import DERIVED, input_rows, stamped_within, usual_inputs
from sunsurge.studies.resource.anfis.model import Model
from sunsurge.studies.resource.anfis.sugeno import Design
from sunsurge.studies.resource.comparison import Record
from sunsurge.studies.resource.refit import UNLABELLED, read_labels
from sunsurge.studies.resource.samples import interval_ms
from sunsurge.studies.resource.studies import studies
from sunsurge_services.cli.download import DATABASES, Database, download_days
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


def compare(
    files: Files,
    /,
    *,
    out: Path,
    against: Annotated[list[Path] | None, Parameter(consume_multiple=True)] = None,
    download: Database | None = None,
    url: str | None = None,
    site: Site = NO_SITE,
    other: Annotated[Site, Parameter(name="other", group="The other record's site")] = NO_SITE,
) -> None:
    """Compare a station with NASA POWER, PVGIS, IDEAM or another station.

    Parameters
    ----------
    files
        Logger files of one station, or an archive folder. This is the reference.
    out
        The folder for the tables and plots.
    against
        The other record's files, or an archive folder.
    download
        A database to fetch the other record from, for the station's place, plane and dates.
    url
        The address of a mirror of that database's API.
    """
    if bool(against) == (download is not None):
        raise InputError("Give either --against FILE... or --download nasa-power|pvgis.")
    if (download and other != NO_SITE) or (against and url):
        raise InputError("The --other options go with --against, and --url with --download.")
    days = site.dataset(files).days
    if download:
        station = comparison.Record.of(days)
        name, other_days = DATABASES[download].name, download_days(download, station, url)
    else:
        name, paths = "the other record", against or []
        try:
            other_days = other.dataset(paths).days
        except SunsurgeError as error:
            raise type(error)(
                error,
                " (For the --against record, the options are --other.lat, --other.tz and so on.)",
            ) from None
        station = comparison.Record.of(days)
    second = comparison.Record.of(other_days)
    simulated = station.station.simulated or second.station.simulated
    publish([comparison.compare(station, second, name)], out, simulated=simulated)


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


def refit(table: Path, /, *, cluster: bool = False) -> None:
    """Fit the thresholds of the day classes to a site, and print them for the config.

    Parameters
    ----------
    table
        The daily.csv of `sunsurge resource`, with its day_class column corrected.
    cluster
        Ignore that column, and find the classes as clusters of the days.
    """
    (dimension, kt, labels), usual = read_labels(table), DayClasses()
    if cluster:
        labels = thresholds.clusters(dimension, kt, usual)
    known = labels != UNLABELLED
    dimension, kt, labels = dimension[known], kt[known], labels[known]
    fitted = thresholds.refit(dimension, kt, labels, usual)
    after, before = (
        (thresholds.classes_of(dimension, kt, s) == labels).sum() for s in (fitted, usual)
    )
    print(
        f"# Of {len(labels)} days, these give {after} their {'cluster' if cluster else 'label'}; "
        f"the defaults give {before}.",
        "[days]",
        f"clear_dimension = {fitted.clear_dimension}",
        f"overcast_dimension = {fitted.overcast_dimension}",
        f"overcast_kt = {fitted.overcast_kt}",
        sep="\n",
    )


USUAL = ("relative_humidity", TEMP_AIR, "wind_speed")


def sensor_of_means(station: Station) -> Sensor:
    for sensor in station.sensors:
        if sensor.statistic == "mean":
            return sensor
    raise InputError("ANFIS estimates mean irradiance, and this is a peak. Give another --column.")


def read_inputs(
    files: list[Path], site: Site, station: Station, names: Sequence[str] | None
) -> pd.DataFrame:
    """The `input_rows` for `names`, or for those of the `USUAL` ones that the record has."""
    sensor = sensor_of_means(station)
    columns = [name for name in names or () if name not in DERIVED]
    if find_archive(files[0]):
        if lacking := [name for name in columns if name != TEMP_AIR]:
            raise InputError(
                f"An archive has no {lacking[0]!r}. Choose among {TEMP_AIR}, "
                f"{', '.join(DERIVED)}, or give the logger's files."
            )
        weather = _archived_air(files, site, sensor)
    else:
        options = SiteOptions(tz=station.timezone, label=sensor.label) if site.config else site
        aliases = {TEMP_AIR: station.temp_air_column or TEMP_AIR}
        needed, optional = columns, USUAL if names is None else ()
        table = read_table(
            files,
            options,
            [aliases.get(n, n) for n in needed],
            [aliases.get(n, n) for n in optional],
        )
        found = {n: table.columns.get(aliases.get(n, n)) for n in (*needed, *optional)}
        weather = pd.DataFrame({n: v for n, v in found.items() if v is not None}, table.time)
    return input_rows(weather if names else weather.dropna(axis=1, how="all"), station, sensor)


def _archived_air(folder: list[Path], site: Site, sensor: Sensor) -> pd.DataFrame:
    """Thinned to a minute, so that years at 1 Hz fit in memory."""
    rows, parts = slice(None, None, max(int(60 / sensor.step), 1)), []
    for day in site.dataset(folder).days:
        if day.sensor.id == sensor.id:
            air = day.samples.extra.get(TEMP_AIR, np.full(len(day.samples), np.nan))
            parts.append(pd.DataFrame({TEMP_AIR: air[rows]}, day.samples.time[rows], copy=True))
    if not parts:
        raise InputError(f"The archive has no samples of {sensor.id}. Choose another --station.")
    return pd.concat(parts)


resource = App(name="resource", help="Study a long record: days, statistics, ANFIS and sizing.")
resource.default(study)
for _command in (compare, anfis, fill, refit):
    resource.command(_command)
