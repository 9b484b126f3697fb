"""The spectral study's figures. Each has a column for each sensor, and rows that share a scale."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from sunsurge.core.arrays import Codes, Floats
from sunsurge.core.channels import APE
from sunsurge.physics.extrapolation import APE_COLUMNS, IRRADIANCE_COLUMNS
from sunsurge.studies.section import SKY_COLOURS, label_dates
from sunsurge.studies.spectra.history import (
    CLASSES,
    DIFFERENCES,
    MIN_DAYS,
    WAVELENGTH,
    SensorHistory,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


Draw: TypeAlias = Callable[[SensorHistory, Sequence["Axes"]], None]

_APE = "APE (eV)"
_SHIFT = "APE difference (meV)"
_AXES = {"k_star": "k*", "hour": "Mean solar time (h)", "aoi": "Angle of incidence (°)"}
_NOT_CLEAR = ("OI", "Clo")
_ALL_ANGLES = (-2, 90)


def side_by_side(draw: Draw, rows: int, sensors: list[SensorHistory], figure: "Figure") -> None:
    """Fill a figure by calling `draw` for each sensor, with its own column of axes."""
    from matplotlib.lines import Line2D

    grid = figure.subplots(rows, len(sensors), squeeze=False, sharey="row")
    for sensor, column in zip(sensors, grid.T, strict=True):
        draw(sensor, column)
        column[0].set_title(sensor.name, loc="left", fontsize=10, fontweight="bold")
    for axes in grid[:, 1:].flat:
        axes.set_ylabel("")
    keys = [Line2D([], [], marker="o", ls="", color=SKY_COLOURS[sky], label=sky) for sky in CLASSES]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)


def _clear_day(sensor: SensorHistory, axes: Sequence["Axes"]) -> None:
    assert sensor.clearest is not None
    _, date, samples, hour, _, _ = sensor.clearest
    axes[0].plot(hour, samples.gti_star, color="black", linewidth=0.8, label="GTI*")
    axes[0].plot(hour, samples.poa, color="black", linewidth=0.8, linestyle=":", label="POA")
    axes[0].legend(frameon=False, loc="lower center")
    _scatter_by_sky(axes[0], hour, samples.gti, samples.sky)
    axes[0].set(xlabel=f"Mean solar time (h), {date}", ylabel="GTI (W/m²)")
    for panel, y, label in ((axes[1], samples.extra[APE], _APE), (axes[2], samples.k_star, "k*")):
        _scatter_by_sky(panel, samples.aoi, y, samples.sky)
        panel.axvline(sensor.max_aoi, color="black", linewidth=0.6, linestyle="--")
        panel.set(xlabel=_AXES["aoi"], ylabel=label, xlim=_ALL_ANGLES)


def _example(sensor: SensorHistory, axes: Sequence["Axes"]) -> None:
    assert sensor.example is not None
    _, date, samples, hour, window, _ = sensor.example
    axes[0].plot(hour, samples.gti_star, color="black", linewidth=0.8, zorder=3)
    _scatter_by_sky(axes[0], hour, samples.gti, samples.sky)
    for panel, x in ((axes[1], hour), (axes[2], samples.k_star)):
        _scatter_by_sky(panel, x[window], samples.extra[APE][window], samples.sky[window])
    axes[0].set(xlabel=f"Mean solar time (h), {date}", ylabel="GTI, and GTI* (W/m²)")
    axes[1].set(xlabel=_AXES["hour"], ylabel=_APE)
    axes[2].set(xlabel=_AXES["k_star"], ylabel=_APE)
    for panel in () if window.any() else axes[1:]:
        _annotate(panel, f"No spectrum at AOI < {sensor.max_aoi:g}°")


def _profiles(sensor: SensorHistory, axes: Sequence["Axes"]) -> None:
    for panel, profile in zip(axes, sensor.profiles, strict=True):
        table = profile.table()
        for sky in CLASSES:
            x, ape, sd = (
                table.loc[table["sky"] == sky, [profile.name, "ape", "ape_sd"]].to_numpy().T
            )
            panel.errorbar(x, ape, sd, fmt="o", ms=2.5, elinewidth=0.5, color=SKY_COLOURS[sky])
        panel.set(xlabel=_AXES[profile.name], ylabel=_APE)
    axes[-1].set_xlim(_ALL_ANGLES)


def _daily(sensor: SensorHistory, axes: Sequence["Axes"]) -> None:
    shifts, daily = pd.DataFrame(sensor.differences), _complete_days(sensor)
    x = np.array(shifts["date"], "datetime64[D]")
    for sky in CLASSES:
        ape, ci95 = daily[f"ape_{sky.lower()}"], daily[f"ape_{sky.lower()}_ci95"]
        axes[0].errorbar(x, ape, ci95, fmt="o", ms=3, elinewidth=0.7, color=SKY_COLOURS[sky])
    for sky, column in zip(_NOT_CLEAR, DIFFERENCES.values(), strict=True):
        axes[1].plot(x, shifts[f"{column}_mev"], "o", ms=3, color=SKY_COLOURS[sky])
    axes[1].axhline(0, color="black", linewidth=0.6)
    for panel, label in zip(axes, ("Daily mean APE (eV)", "CS less OI or Clo (meV)"), strict=True):
        panel.set(ylabel=label, xlim=(x[0] - 2, x[-1] + 2))
        label_dates(panel, most=6)


def _boxes(sensor: SensorHistory, axes: Sequence["Axes"]) -> None:
    shifts, daily = pd.DataFrame(sensor.differences), _complete_days(sensor)
    for place, sky in enumerate(CLASSES):
        _box(axes[0], place, daily[f"ape_{sky.lower()}"], sky)
    for place, (sky, column) in enumerate(zip(_NOT_CLEAR, DIFFERENCES.values(), strict=True)):
        _box(axes[1], place, shifts[f"{column}_mev"], sky)
    axes[0].set(xticks=range(3), xticklabels=list(CLASSES), ylabel="Daily mean APE (eV)")
    axes[1].set(xticks=range(2), xticklabels=list(DIFFERENCES), ylabel=_SHIFT)
    axes[1].axhline(0, color="black", linewidth=0.6)


def _extremes(sensor: SensorHistory, axes: Sequence["Axes"]) -> None:
    assert sensor.example is not None
    for sky, values in sensor.example.spectra.items():
        axes[0].plot(WAVELENGTH, values, linewidth=0.9, color=SKY_COLOURS[sky])
    if not sensor.example.spectra:
        _annotate(axes[0], "The spectra were not kept")
    axes[0].set(xlabel=f"Wavelength (nm), {sensor.example.date}", ylabel="Irradiance (W/m²/nm)")
    table = pd.DataFrame(sensor.extremes)
    for panel, columns, name in (
        (axes[1], IRRADIANCE_COLUMNS, "Irradiance"),
        (axes[2], APE_COLUMNS, "APE"),
    ):
        for place, column in enumerate(columns):
            for sky, side in zip(_NOT_CLEAR, (-0.2, 0.2), strict=True):
                changes = table[table["sky"] == sky][f"{column}_change_percent"]
                _box(panel, place + side, changes, sky, width=0.32)
        panel.set(
            xticks=range(4),
            xticklabels=["350-1050", "UV", "VIS", "IR"],
            ylabel=f"{name} against CS (%)",
        )
        panel.axhline(0, color="black", linewidth=0.6)


def _complete_days(sensor: SensorHistory) -> pd.DataFrame:
    return pd.DataFrame(sensor.daily).dropna(subset=[f"ape_{sky.lower()}" for sky in CLASSES])


def _scatter_by_sky(axes: "Axes", x: Floats, y: Floats, sky: Codes) -> None:
    for name, code in CLASSES.items():
        axes.scatter(x[sky == code], y[sky == code], s=8, linewidths=0, color=SKY_COLOURS[name])


def _box(
    axes: "Axes", place: float, values: "pd.Series[float]", sky: str, width: float = 0.5
) -> None:
    """Draw a box plot, or the single days if they are too few to have quartiles."""
    if values.count() < MIN_DAYS:
        axes.plot(np.full(len(values), place), values, "o", ms=4, color=SKY_COLOURS[sky])
        axes.margins(x=0.2)
        return
    axes.boxplot(
        [np.asarray(values.dropna())],
        positions=[place],
        widths=width,
        patch_artist=True,
        boxprops={"facecolor": SKY_COLOURS[sky], "edgecolor": SKY_COLOURS[sky]},
        medianprops={"color": "black"},
        flierprops={"markersize": 2.5},
    )


def _annotate(axes: "Axes", text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", transform=axes.transAxes)


class Layout(NamedTuple):
    """A figure, which has `rows` panels for each sensor that it `applies` to."""

    caption: str
    draw: Draw
    rows: int
    applies: Callable[[SensorHistory], object]


FIGURES = {
    "ape_clear_day": Layout(
        "The clearest day against its models, and its APE and k* against the angle of incidence.",
        _clear_day,
        3,
        lambda sensor: sensor.clearest,
    ),
    "ape_example_day": Layout(
        "One day's irradiance, and its APE against time and k* while the sun faces the sensor.",
        _example,
        3,
        lambda sensor: sensor.example,
    ),
    "ape_profiles": Layout(
        "APE against k*, time and the angle of incidence on all days, with standard deviations.",
        _profiles,
        3,
        lambda sensor: sensor.example,
    ),
    "ape_daily": Layout(
        "Daily mean APE with 95 % intervals, and its differences. Positive is a red shift.",
        _daily,
        2,
        lambda sensor: sensor.differences,
    ),
    "ape_boxes": Layout(
        "The spread over the days of the mean APE and of its differences.",
        _boxes,
        2,
        lambda sensor: sensor.differences,
    ),
    "extremes": Layout(
        "Highest OI, highest CS and lowest Clo: a day's spectra, and all days' change by band.",
        _extremes,
        3,
        lambda sensor: sensor.extremes,
    ),
}
