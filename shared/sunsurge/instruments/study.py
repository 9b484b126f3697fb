"""A station's instruments against their references (Zamalloa Jara 2024, section 4.2)."""

import functools
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sunsurge.config.network import Network
from sunsurge.config.sensor import Sensor
from sunsurge.config.station import Station
from sunsurge.detection.sensor_day import SensorDay
from sunsurge.instruments.comparison import Comparison
from sunsurge.report.section import SKY_COLOURS, Plot, Section
from sunsurge.spectrum.date_axis import label_dates

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_IN_A_FIGURE = 4


class InstrumentStudy:
    """Each sensor is compared with its `reference`.

    Where none of a station's sensors has one, the main sensor is the reference of the others.
    """

    def __init__(self, network: Network) -> None:
        self._settings = network.instruments
        self._today: dict[str, SensorDay] = {}
        self._comparisons: dict[tuple[str, str], Comparison] = {}

    def add(self, day: SensorDay) -> None:
        if len(day.station.sensors) == 1 or not len(day.samples):
            return
        self._today = {
            name: other
            for name, other in self._today.items()
            if (other.station.id, other.date) == (day.station.id, day.date)
        } | {day.sensor.id: day}
        for own in self._today.values():
            reference = self._today.get(_reference_of(own.sensor, own.station) or "")
            if reference is not None and (day is own or day is reference):
                key = own.station.id, own.sensor.id
                if key not in self._comparisons:
                    self._comparisons[key] = Comparison(own, reference, self._settings)
                self._comparisons[key].add(own, reference)

    def section(self) -> Section | None:
        if not (compared := [each for each in self._comparisons.values() if each.days]):
            return None
        overall = [
            each.key
            | {
                "days": len(each.days),
                "mean": each.tally.means[0],
                "reference_mean": each.tally.means[1],
            }
            | each.tally.agreement()._asdict()
            for each in compared
        ]
        daily = pd.DataFrame([row for each in compared for row in each.days])
        section = Section(
            "Instruments",
            findings=[" ".join(each.findings()) for each in compared],
            tables={
                "instruments": pd.DataFrame(overall).round(5),
                "instruments_daily": daily.astype({"ratio": float, "loss_percent": float}).round(8),
            },
        )
        if lines := [row for each in compared for row in each.calibrations]:
            section.tables["calibration"] = pd.DataFrame(lines)
        for page, first in enumerate(range(0, len(compared), _IN_A_FIGURE), start=1):
            some = compared[first : first + _IN_A_FIGURE]
            section.plots["instruments" + f"_{page}" * (page > 1)] = Plot(
                "Each sensor against its reference, and the daily bias between them.",
                functools.partial(_draw, some),
                inches=(9.0, 3.0 * len(some)),
            )
        return section


def _reference_of(sensor: Sensor, station: Station) -> str | None:
    main = station.sensors[0]
    if sensor.id == main.id or any(each.reference for each in station.sensors):
        return sensor.reference
    return main.id if sensor.statistic == main.statistic else None


def _draw(compared: list[Comparison], figure: "Figure") -> None:
    grid = figure.subplots(len(compared), 2, squeeze=False, width_ratios=(1, 2))
    for (scatter, bias), each in zip(grid, compared, strict=True):
        points = np.concatenate(each.points, axis=1)
        scatter.scatter(*points, s=3, alpha=0.4, linewidths=0, color=SKY_COLOURS["CS"])
        if each.in_watts:
            scatter.axline((0, 0), slope=1, color="black", linewidth=0.6)
        unit = "W/m²" if each.in_watts else "signal"
        scatter.set(
            xlabel=f"{each.key['reference']} (W/m²)", ylabel=f"{each.key['sensor']} ({unit})"
        )
        scatter.set_title(each.name, loc="left", fontsize=10)

        days = pd.DataFrame(each.days)
        column, label = (
            ("mbe", "Daily MBE (W/m²)") if each.in_watts else ("ratio", "Signal per W/m²")
        )
        for soiled, colour in enumerate((SKY_COLOURS["CS"], SKY_COLOURS["OI"])):
            if len(some := days[days["soiled"] == soiled]):
                name = "Soiling notice" if soiled else None
                bias.bar(some["date"], some[column].astype(float), color=colour, label=name)
        if days["soiled"].any():
            bias.legend(frameon=False)
        bias.axhline(0, color="black", linewidth=0.6)
        bias.set_ylabel(label)
        label_dates(bias)
