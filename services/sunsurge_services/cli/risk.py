"""`sunsurge risk` and `sunsurge risk fit`"""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
from cyclopts import App, Parameter

from sunsurge.core.arrays import Times
from sunsurge.core.errors import InputError
from sunsurge.core.times import iso, solar_date
from sunsurge.datasets.loader import Dataset
from sunsurge.io.tables.writers import write_csv
from sunsurge.messages.atmosphere import Cloud
from sunsurge.stages.clouds import MAX_SCENE_AGE
from sunsurge.stages.risk import model as logistic
from sunsurge.stages.risk.stage import can_forecast
from sunsurge.studies.risk import Hindcast, Skill, hindcast
from sunsurge_services.cli.sections import publish
from sunsurge_services.cli.site import Site

Files = Annotated[list[Path], Parameter(name="FILE")]

risk = App(name="risk", help="Compute the risk of overirradiance in the next ten minutes.")

_SITE = Site()


@risk.default
def forecast(
    files: Files,
    /,
    *,
    out: Path,
    model: Path | None = None,
    cod: Path | None = None,
    site: Site = _SITE,
) -> None:
    """Write each minute's probability of an OI event in the next ten, and score it.

    Parameters
    ----------
    files
        Logger files of one station, or an archive folder.
    out
        The folder for risk.csv and the scores.
    model
        A file written by `sunsurge risk fit`. Left out, the config's or the shipped model.
    cod
        A folder of satellite scenes, for the column thick_broken, which is context only. An
        archive has its own.
    """
    dataset = site.loader(cod=cod).load(files)
    analysis, station, clouds = dataset.analysis, dataset.station, dataset.clouds()
    fitted = logistic.load_model(model or analysis.risk.model, station.sensors[0].step)
    skill, hindcasts = Skill(analysis.detection.oi_irradiance), _hindcasts(dataset)
    out.mkdir(parents=True, exist_ok=True)
    with (out / "risk.csv").open("w", encoding="utf-8", newline="") as file:
        for day in hindcasts:
            probability = fitted.at(day.ticks)
            skill.add(day, probability)
            table = pd.DataFrame({"time": map(iso, day.time.tolist()), "probability": probability})
            if clouds:
                table["thick_broken"] = _thick_broken(clouds, day.time)
            if station.simulated:
                table["simulated"] = 1
            write_csv(table[np.isfinite(probability)], file, header=not file.tell())
    publish([skill.section()], out, out / "risk.csv", simulated=station.simulated)


@risk.command
def fit(files: Files, /, *, out: Path, site: Site = _SITE) -> None:
    """Fit the model to a station's own record.

    Parameters
    ----------
    files
        Logger files of one station, or an archive folder.
    out
        The model file to write, for --model or the config's risk.model.
    """
    if out.is_dir():
        raise InputError(f"{out} is a folder. Give --out a file, such as risk-model.json.")
    dataset = site.dataset(files)
    terms, ahead, times = [], [], []
    for day in _hindcasts(dataset):
        terms.append(day.ticks.terms[:, day.verified[day.ticks.forecast]])
        ahead.append(day.event_ahead[day.verified])
        times += day.time[day.verified][:1].tolist()
    if not times:
        raise InputError("The record has no good samples under a high sun. Give a longer one.")
    station, outcomes = dataset.station, np.concatenate(ahead)
    first, last = (solar_date(times[end], station.longitude) for end in (0, -1))
    record = (
        f"{len(outcomes)} forecasts, {outcomes.sum()} with an event ahead, from {first} to "
        f"{last}, at latitude {station.latitude:g}, longitude {station.longitude:g}, "
        f"sampled every {station.sensors[0].step:g} s{' (simulated)' * station.simulated}"
    )
    fitted = logistic.fit(np.hstack(terms), outcomes, record)
    out.parent.mkdir(parents=True, exist_ok=True)
    fitted.write(out)
    print(
        f"Fitted on {record}.\nScore it on other days: sunsurge risk FILE --model {out} --out DIR"
    )


def _hindcasts(dataset: Dataset) -> Iterator[Hindcast]:
    main = dataset.station.sensors[0]
    if not can_forecast(main):
        raise InputError(
            f"Risk needs mean global irradiance at least every 10 minutes, and {main.id} is the "
            f"{main.statistic} of a {main.plane} sensor every {main.step:g} s. Choose another "
            "column or file."
        )
    made = (
        hindcast(day, dataset.analysis.detection)
        for day in dataset.days
        if day.sensor.id == main.id
    )
    hindcasts = (each for each in made if each is not None)
    if (first := next(hindcasts, None)) is None:
        raise InputError(f"The record has no samples of {main.id}. Give one that has.")
    return itertools.chain([first], hindcasts)


def _thick_broken(clouds: list[Cloud], time: Times) -> "pd.Series[int]":
    """1 or 0 by the latest scene scanned before each time; empty if there is no recent one."""
    scanned = np.array([0, *(cloud.time for cloud in clouds)])
    broken = pd.Series([None, *(cloud.thick_broken for cloud in clouds)], dtype="Int64")
    latest = np.maximum(np.searchsorted(scanned, time, "right") - 1, 0)
    latest[time - scanned[latest] > MAX_SCENE_AGE] = 0
    return broken[latest].reset_index(drop=True)
