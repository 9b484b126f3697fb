"""`sunsurge risk` scores a record's forecasts, and `sunsurge risk fit` fits the model to it."""

from pathlib import Path

from cyclopts import App

from sunsurge.core.errors import InputError
from sunsurge.stages.risk import model as logistic
from sunsurge.studies.risk import fit_model, hindcasts, write_forecasts
from sunsurge_services.cli.sections import (
    DEFAULT_SITE,
    Files,
    write_sections,
)
from sunsurge_services.cli.site import Site

risk = App(name="risk", help="Compute the risk of overirradiance in the next ten minutes.")


@risk.default
def forecast(
    files: Files,
    /,
    *,
    out: Path,
    model: Path | None = None,
    cod: Path | None = None,
    site: Site = DEFAULT_SITE,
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
    days, path = hindcasts(station, analysis.detection, dataset.days), out / "risk.csv"
    skill = write_forecasts(path, days, fitted, station, analysis.detection, clouds)
    write_sections([skill.section()], out, path, simulated=station.simulated)


@risk.command
def fit(files: Files, /, *, out: Path, site: Site = DEFAULT_SITE) -> None:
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
    days = hindcasts(dataset.station, dataset.analysis.detection, dataset.days)
    fitted, record = fit_model(days, dataset.station)
    out.parent.mkdir(parents=True, exist_ok=True)
    fitted.write(out)
    print(
        f"Fitted on {record}.\nScore it on other days: sunsurge risk FILE --model {out} --out DIR"
    )
