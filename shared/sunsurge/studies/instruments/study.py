"""A station's instruments against their references (Zamalloa Jara 2024, section 4.2)."""

import functools

import pandas as pd

from sunsurge.config.network import Network
from sunsurge.config.site import Sensor, Station
from sunsurge.detection.sensor_day import SensorDay
from sunsurge.studies.instruments.comparison import Comparison
from sunsurge.studies.instruments.figure import draw
from sunsurge.studies.section import Plot, Section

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
                "Each sensor against its reference: all pairs, the highest peak and daily bias.",
                functools.partial(draw, some),
                inches=(11.0, 3.0 * len(some)),
            )
        return section


def _reference_of(sensor: Sensor, station: Station) -> str | None:
    main = station.sensors[0]
    if sensor.id == main.id or any(each.reference for each in station.sensors):
        return sensor.reference
    return main.id if sensor.statistic == main.statistic else None
