"""The day study: each day's total, clearness index, fractal dimensions and class."""

import functools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from msgspec.structs import asdict

from sunsurge.config.analysis import Analysis
from sunsurge.core.arrays import Floats
from sunsurge.detection.day_summary import DAY_CLASSES, day_dimension, trace
from sunsurge.detection.fractal import fourier_dimension
from sunsurge.detection.sensor_day import SensorDay
from sunsurge.messages.frame import Spectra
from sunsurge.studies.resource.samples import good_minute_means
from sunsurge.studies.section import SKY_COLOURS, Plot, Section, label_daily_totals

if TYPE_CHECKING:
    from matplotlib.figure import Figure


WAVELENGTHS = (650, 700, 750)
"""Gomez Hernandez and Schroder take these, in nm, to stand for the light that PV modules use."""

CLASS_COLOURS: dict[str, str] = dict(
    zip(DAY_CLASSES, (SKY_COLOURS["CS"], "#E69F00", SKY_COLOURS["Clo"]), strict=True)
)


class DayStudy:
    """Tabulates the days of one sensor that records means.

    A record often begins or ends with a few hours of another day's night. Such a day is left out.
    """

    def __init__(self, analysis: Analysis) -> None:
        self._settings = analysis.days
        self._rows: list[dict[str, Any]] = []
        self._in_record: list[bool] = []

    def add(self, day: SensorDay) -> None:
        if day.sensor.statistic == "mean":
            row = {"date": day.date, **asdict(day.day.summary), "eoi_events": day.day.eoi_events}
            self._rows.append(row | _other_dimensions(day))
            self._in_record.append(bool(day.day.summary.completeness or day.samples.poa.any()))

    def section(self) -> Section | None:
        if not len(inside := np.flatnonzero(self._in_record)):
            return None
        days = pd.DataFrame(self._rows[inside[0] : inside[-1] + 1])
        numbers = days.columns.drop(["date", "day_class", "eoi_events"])
        days[numbers] = days[numbers].astype(float).round(4)
        days.insert(1, "complete", days["irradiation_wh_m2"].notna().astype(int))
        section = Section("Days", self._findings(days), {"daily": days})
        if days["complete"].sum() > 1:
            draw = functools.partial(_draw_totals, days)
            section.plots["daily"] = Plot("Irradiation of each complete day.", draw)
        if days["day_class"].notna().any():
            section.plots["day_classes"] = Plot(
                "Days by clearness and roughness. Dashed lines are the thresholds of the classes.",
                functools.partial(self._draw_classes, days),
                inches=(6.5, 4.5),
            )
        return section

    def _findings(self, days: pd.DataFrame) -> list[str]:
        whole, findings = days[days["complete"] == 1], []
        if len(whole):
            clearness = f", with a clearness index of {whole['kt'].mean():.2f}"
            findings.append(
                f"The mean day has {whole['peak_sun_hours'].mean():.2f} peak sun hours (kWh/m2)"
                f"{clearness if whole['kt'].notna().any() else ''}. "
                f"Complete days: {len(whole):,}, from {whole['date'].min()} to "
                f"{whole['date'].max()}."
            )
        counts = days["day_class"].value_counts()
        if counts.sum():
            shares = (f"{counts.get(name, 0):,} {name.replace('_', ' ')}" for name in DAY_CLASSES)
            findings.append(f"Days by class: {', '.join(shares)}.")
        elif len(whole):
            findings.append("No day has a class, which needs samples at most 15 minutes apart.")
        if len(whole) < len(days):
            findings.append(
                f"Days marked incomplete: {len(days) - len(whole):,}. Good samples cover under "
                f"{self._settings.min_completeness:.0%} of their clear-sky energy, so they have "
                "no total and count in no mean."
            )
        return findings

    def _draw_classes(self, days: pd.DataFrame, figure: "Figure") -> None:
        axes, limits = figure.subplots(), self._settings
        for name, colour in CLASS_COLOURS.items():
            rows = days[days["day_class"] == name]
            label = name.replace("_", " ")
            axes.scatter(rows["kt"], rows["fractal_dimension"], 18, colour, label=label)
        if len(rows := days[(days["eoi_events"] > 0) & days["day_class"].notna()]):
            ring: dict[str, Any] = {"facecolors": "none", "edgecolors": SKY_COLOURS["OI"]}
            axes.scatter(rows["kt"], rows["fractal_dimension"], 80, label="with an EOI", **ring)
        line: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 0.8}
        axes.axvline(limits.overcast_kt, **line)
        levels = [d for d in (limits.clear_dimension, limits.overcast_dimension) if d < 2]
        axes.hlines(levels, limits.overcast_kt, 1, **line)
        axes.set(xlabel="Clearness index", ylabel="Fractal dimension", xlim=(0, 1), ylim=(0.97, 2))
        figure.legend(loc="outside upper center", ncols=4, frameon=False)


def _other_dimensions(day: SensorDay) -> dict[str, float]:
    """Estimate the fractal dimension from the power spectrum, and at single wavelengths."""
    if day.day.summary.fractal_dimension is None:
        return {"fourier_dimension": math.nan}
    curve, sensor = day.curve, day.sensor
    found = {"fourier_dimension": fourier_dimension(trace(good_minute_means(day), curve, sensor))}
    if day.spectra is not None:
        for nm in WAVELENGTHS:
            means = good_minute_means(day, _at_wavelength(day.spectra, nm))
            found[f"fractal_dimension_{nm}nm"] = day_dimension(means, curve, sensor)
            found[f"fourier_dimension_{nm}nm"] = fourier_dimension(trace(means, curve, sensor))
    return found


def _at_wavelength(spectra: Spectra, nm: float) -> Floats:
    """Interpolate between the two nearest bins. A sensor's spectra always span 350-1050 nm."""
    place = float(np.interp(nm, spectra.wavelength, np.arange(len(spectra.wavelength))))
    below, above = spectra.values[:, [math.floor(place), math.ceil(place)]].astype(float).T
    return np.asarray(below + place % 1 * (above - below))


def _draw_totals(days: pd.DataFrame, figure: "Figure") -> None:
    axes = figure.subplots()
    kinds = days["day_class"].fillna("")
    for name, colour in {**CLASS_COLOURS, "": "#009E73"}.items():
        if len(rows := days[(kinds == name) & (days["complete"] == 1)]):
            size, label = 20 if len(days) < 400 else 4, name.replace("_", " ") or "complete"
            axes.scatter(rows["date"], rows["peak_sun_hours"], size, colour, label=label)
    if len(gaps := days[days["complete"] == 0]):
        axes.plot(gaps["date"], [0] * len(gaps), "k|", clip_on=False, label="incomplete")
    label_daily_totals(axes)
