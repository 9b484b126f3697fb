"""The atmosphere study: ozone, turbidity and water vapour, retrieved from measured spectra.

The model and its solvers are in `physics.retrieval`. This module runs them over a record or over
one tabulated spectrum, and turns the results into tables, sentences and figures.
"""

import functools
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from msgspec.structs import asdict
from pvlib.atmosphere import alt2pres

from sunsurge.config.analysis import Retrieval
from sunsurge.core.arrays import Floats
from sunsurge.core.errors import InputError, Option, OptionFormatter
from sunsurge.core.times import iso
from sunsurge.detection.sensor_day import SensorDay
from sunsurge.io.spectrum_table import Table
from sunsurge.messages.observation import SKY_NAMES
from sunsurge.physics.retrieval import CHANNEL_CENTRES, PARAMETERS, Retrieved, Solver, retrieve
from sunsurge.stages.retrieval import AtmosphereRetriever
from sunsurge.studies.section import SKY_COLOURS, Plot, Section, label_dates

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_LABELS = dict(zip(PARAMETERS, ("Ozone (cm)", "Turbidity beta", "Water (cm)"), strict=True))
_COLUMNS = ["time", *PARAMETERS, *(f"{name}_sd" for name in PARAMETERS), "turbidity"]
_COLUMNS += ["rmbe_percent", "rrmse_percent", "zenith"]
_SENSOR_COLUMNS = ["scale", "sky", "station", "sensor"]


class AtmosphereStudy:
    """Fits a record's clear-sky spectra, and with `any_sky` its other spectra as well."""

    def __init__(
        self,
        settings: Retrieval,
        solver: Solver = "newton",
        any_sky: bool = False,
        format_option: OptionFormatter = str,
    ) -> None:
        self._format_option = format_option
        self._settings, self._solver, self._any_sky = settings, solver, any_sky
        self._retrievers: dict[tuple[str, str], AtmosphereRetriever] = {}
        self._days: list[pd.DataFrame] = []
        self._sums = np.zeros((2, len(CHANNEL_CENTRES)))
        self._fits = 0

    def add(self, day: SensorDay) -> None:
        if day.spectra is None:
            return
        key = day.station.id, day.sensor.id
        if key not in self._retrievers:
            self._retrievers[key] = AtmosphereRetriever(
                day.station, day.sensor, self._settings, self._solver
            )
        rows = []
        for found, fit in self._retrievers[key].retrieve(
            day.date, day.samples, day.spectra, self._any_sky
        ):
            sky = day.samples.sky[np.searchsorted(day.samples.time, found.time)]
            rows.append(asdict(found) | {"time": iso(found.time), "sky": SKY_NAMES[sky]})
            if found.water_cm is not None and np.isfinite(fit.modelled).all():
                self._sums += fit.measured, fit.modelled
                self._fits += 1
        if rows:
            self._days.append(_table(rows, _COLUMNS + _SENSOR_COLUMNS))

    def section(self) -> Section | None:
        if not self._retrievers:
            return None
        table = pd.concat(self._days or [_table([], _COLUMNS + _SENSOR_COLUMNS)], ignore_index=True)
        section = Section("The atmosphere", tables={"atmosphere": table})
        for (station, sensor), rows in table.groupby(["station", "sensor"]):
            name = f"{station}, {sensor}: " if len(self._retrievers) > 1 else ""
            section.findings += [name + sentence for sentence in _summary(rows)]
        doubtful = table.dropna(subset=list(PARAMETERS), how="all")["sky"].ne("CS").sum()
        if self._any_sky and doubtful:
            section.findings.append(
                f"{doubtful} of the spectra that fit are not classed as clear sky. If cloud was "
                "about, it may have biased them: see the `sky` column, or give "
                f"{self._format_option(Option('clear_only', True))}."
            )
        if not len(table):
            section.findings.append(
                f"No good {'' if self._any_sky else 'clear-sky '}spectrum has the sun within "
                f"{self._settings.max_zenith:g} degrees of both the zenith and the sensor's axis. "
                "Check the zone, the position and the plane."
            )
        if self._fits:
            draw = functools.partial(_draw_series, table)
            section.plots["atmosphere"] = Plot("Retrievals and their uncertainties.", draw, (8, 6))
            measured, modelled = self._sums / self._fits
            _add_residuals(section, CHANNEL_CENTRES, measured, modelled, "Mean W/m²/nm")
        return section


def retrieve_table(
    table: Table,
    solver: Solver,
    zenith: float | None,
    hpa: float | None,
    altitude: float | None,
    day: int | None,
) -> Section:
    """Retrieve the atmosphere from one tabulated spectrum, which has no time or place.

    `zenith` is in degrees, and is required. Without a pressure in `hpa`, that of the `altitude`
    in metres is used, or else that of sea level. `day` is the day of the year, for the sun's
    distance. Raises `InputError` if a value is out of range.
    """
    if hpa is None:
        # The barometric formula has no real value above 44 km.
        hpa = float(alt2pres(min(altitude or 0.0, 40_000))) / 100
    if zenith is None or not 0 <= zenith < 90:
        raise InputError(
            "A table has no time. Give the sun's ",
            Option("zenith"),
            ", from 0 to under 90 degrees.",
        )
    if not 300 <= hpa <= 1100:
        raise InputError(
            f"A pressure of {hpa:g} hPa is not found on the ground. Give ",
            Option("pressure"),
            " in hPa, from 300 to 1100, or ",
            Option("altitude"),
            " in metres.",
        )
    if day is not None and not 1 <= day <= 366:
        raise InputError(Option("day"), f" is {day}. Give the day of the year, from 1 to 366.")
    fit = retrieve(table.model(zenith, 100 * hpa, day), table.columns["measured"], solver)
    return _table_section(table, fit, zenith, solver)


def _table_section(table: Table, fit: Retrieved, zenith: float, solver: Solver) -> Section:
    wavelength = table.columns["wavelength"]
    row: dict[str, Any] = {"turbidity": fit.turbidity, "zenith": zenith}
    row |= {"rmbe_percent": fit.rmbe_percent, "rrmse_percent": fit.rrmse_percent}
    findings = []
    for name, label in _LABELS.items():
        if (estimate := fit.estimates.get(name)) is None:
            findings.append(f"{label}: undetermined.")
            continue
        row |= {name: estimate.value, f"{name}_sd": estimate.sd}
        sd = "" if estimate.sd is None else f" ± {estimate.sd:.4f}"
        findings.append(
            f"{label}: {estimate.value:.4f}{sd}{', at its bound' * estimate.at_bound}."
            + _uncertainty_note(estimate.value, estimate.sd)
        )
    if fit.turbidity:
        findings.append(f"By its turbidity the atmosphere is {fit.turbidity.replace('_', ' ')}.")
    used = int(np.isfinite(fit.modelled).sum())
    findings.append(
        f"{solver.title()} {'converged' if fit.converged else 'did not converge'} in "
        f"{fit.iterations} steps on {used} of {len(wavelength)} points: sum of squares "
        f"{fit.sum_of_squares:.4f}, rMBE {fit.rmbe_percent:.3f} %, rRMSE {fit.rrmse_percent:.2f} %."
    )
    if table.lacking:
        findings.append(f"Not in the table, so the model's own: {', '.join(table.lacking)}.")
    values, counts = np.unique(wavelength, return_counts=True)
    findings += [f"{nm:g} nm is in the table more than once." for nm in values[counts > 1][:3]]
    section = Section("The atmosphere", findings, {"atmosphere": _table([row], _COLUMNS)})
    _add_residuals(section, wavelength, fit.measured, fit.modelled, "Irradiance, as tabled")
    return section


def _table(rows: Iterable[dict[str, Any]], columns: list[str]) -> pd.DataFrame:
    # An undetermined parameter is None, which would make its column one of objects.
    numbers = {name: float for name in columns if name.startswith(PARAMETERS)}
    return pd.DataFrame(rows, columns=columns).astype(numbers).round(5)


def _summary(rows: pd.DataFrame) -> list[str]:
    fitted = rows.dropna(subset=list(PARAMETERS), how="all")
    sentences = [f"{len(fitted)} of {len(rows)} spectra fit a cloudless sky."]
    if len(fitted) < len(rows) / 2:
        sentences.append("If the sky was clear, check the sensor's plane, the zone and the unit.")
    if not len(fitted):
        return sentences
    for name, label in _LABELS.items():
        low, median, high = fitted[name].quantile([0.05, 0.5, 0.95])
        sd = fitted[f"{name}_sd"].median()
        spread = f", and 90 % lie within {low:.3f}-{high:.3f}" if len(fitted) > 1 else ""
        sentences.append(
            f"{label}: undetermined."
            if np.isnan(median)
            else f"{label}: median {median:.3f} ± {sd:.3f}{spread}.{_uncertainty_note(median, sd)}"
        )
    if len(usual := fitted["turbidity"].mode()):
        sentences.append(f"By its turbidity the atmosphere is mostly {usual[0].replace('_', ' ')}.")
    rmbe, rrmse = fitted[["rmbe_percent", "rrmse_percent"]].median()
    return [*sentences, f"Residuals: median rMBE {rmbe:+.2f} %, rRMSE {rrmse:.2f} %."]


def _uncertainty_note(value: float, sd: float | None) -> str:
    if value < 0:
        return " No atmosphere has that: check the zenith angle, or use the bounded solver."
    return "" if sd is not None and 2 * sd < value else " The data only just constrain it."


def _add_residuals(
    section: Section, wavelength: Floats, measured: Floats, modelled: Floats, unit: str
) -> None:
    """Add a table and a plot of the measured spectrum against the modelled one."""
    percent = 100 * (measured / modelled - 1)
    columns = {"wavelength_nm": wavelength, "measured": measured, "modelled": modelled}
    section.tables["residuals"] = pd.DataFrame(columns | {"residual_percent": percent}).round(5)

    def draw(figure: "Figure") -> None:
        top, bottom = figure.subplots(2, sharex=True, height_ratios=(2, 1))
        top.plot(wavelength, measured, "o", ms=3.5, color="black", label="Measured")
        top.plot(wavelength, modelled, ".-", ms=2, color=SKY_COLOURS["CS"], label="Modelled")
        top.set_ylabel(unit)
        top.legend(frameon=False)
        bottom.plot(wavelength, percent, "o", ms=3.5, color="black")
        bottom.axhline(0, color=SKY_COLOURS["CS"])
        bottom.set(xlabel="Wavelength (nm)", ylabel="Residual (%)")

    section.plots["residuals"] = Plot("The measurement against the fitted model.", draw, (8, 4.5))


def _draw_series(table: pd.DataFrame, figure: "Figure") -> None:
    grid = figure.subplots(len(PARAMETERS), sharex=True)
    for (station, sensor), rows in table.groupby(["station", "sensor"]):
        # More than about 2,000 error bars are slow to draw and show nothing more.
        shown = rows.iloc[:: 1 + len(rows) // 2000]
        time = pd.to_datetime(shown["time"], format="ISO8601")
        for axes, name in zip(grid, PARAMETERS, strict=True):
            style: dict[str, Any] = {"fmt": "o", "ms": 2.5, "elinewidth": 0.4}
            axes.errorbar(
                time, shown[name], shown[f"{name}_sd"], label=f"{station}, {sensor}", **style
            )
    for axes, label in zip(grid, _LABELS.values(), strict=True):
        axes.set_ylabel(label)
        axes.set_ylim(bottom=0)
    if len(grid[0].containers) > 1:
        grid[0].legend(frameon=False)
    grid[-1].set_xlabel("UTC")
    label_dates(grid[-1])
