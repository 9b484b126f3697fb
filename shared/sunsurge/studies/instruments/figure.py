"""A row of three panels for each sensor that is compared with its reference."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sunsurge.studies.date_axis import label_dates
from sunsurge.studies.instruments.comparison import Comparison
from sunsurge.studies.section import SKY_COLOURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SENSOR, _SOILED = SKY_COLOURS["CS"], SKY_COLOURS["OI"]


def draw(compared: list[Comparison], figure: "Figure") -> None:
    grid = figure.subplots(len(compared), 3, squeeze=False, width_ratios=(2, 3, 3))
    for row, each in zip(grid, compared, strict=True):
        for panel, axes in zip((_pairs, _peak, _bias), row, strict=True):
            panel(each, axes)


def _pairs(each: Comparison, axes: "Axes") -> None:
    reference, values = np.concatenate(each.points, axis=1)
    axes.scatter(reference, values, s=3, alpha=0.4, linewidths=0, color=_SENSOR)
    if each.in_watts:
        axes.axline((0, 0), slope=1, color="black", linewidth=0.6)
    unit = "W/m²" if each.in_watts else "signal"
    axes.set(xlabel=f"{each.key['reference']} (W/m²)", ylabel=f"{each.key['sensor']} ({unit})")
    axes.set_title(each.name, loc="left", fontsize=10)


def _peak(each: Comparison, axes: "Axes") -> None:
    assert each.peak is not None
    time = each.peak.time.astype("datetime64[ms]")
    axes.plot(time, each.peak.reference, color="black", linewidth=0.8, label=each.key["reference"])
    if each.in_watts:
        axes.plot(time, each.peak.values, color=_SENSOR, linewidth=0.8, label=each.key["sensor"])
    axes.legend(frameon=False, fontsize="small", loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    axes.set(xlabel="UTC", ylabel="W/m²")
    label_dates(axes, most=5)


def _bias(each: Comparison, axes: "Axes") -> None:
    days = pd.DataFrame(each.days)
    dates = np.array(days["date"], "datetime64[D]")
    column, label = ("mbe", "Daily MBE (W/m²)") if each.in_watts else ("ratio", "Signal per W/m²")
    values, soiled = days[column].to_numpy(float), days["soiled"].to_numpy(bool)
    axes.bar(dates[~soiled], values[~soiled], color=_SENSOR)
    if soiled.any():
        axes.bar(dates[soiled], values[soiled], color=_SOILED, label="Soiling notice")
        axes.legend(frameon=False, fontsize="small", loc="lower left", bbox_to_anchor=(0, 1))
    axes.axhline(0, color="black", linewidth=0.6)
    axes.set(ylabel=label, xlim=(dates[0] - 2, dates[-1] + 2))
    label_dates(axes, most=6)
