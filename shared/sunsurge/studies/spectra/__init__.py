"""How the spectrum shifts with the sky: chapters 4 and 6 of Zamalloa Jara (2024)."""

import functools

import pandas as pd

from sunsurge.config.network import Network
from sunsurge.core.channels import APE
from sunsurge.detection.sensor_day import SensorDay
from sunsurge.studies.section import Plot, Section
from sunsurge.studies.spectra import findings, plots
from sunsurge.studies.spectra.history import History

_IN_A_FIGURE = 4


class SpectralStudy:
    """Takes the days of any number of stations, and sets their spectral sensors side by side."""

    def __init__(self, network: Network) -> None:
        self._max_aoi = network.spectrum.max_aoi
        self._sensors: dict[tuple[str, str], History] = {}

    def add(self, day: SensorDay) -> None:
        if APE in day.samples.extra:
            key = day.station.id, day.sensor.id
            if key not in self._sensors:
                self._sensors[key] = History(day.station, day.sensor, self._max_aoi)
            self._sensors[key].add(day)

    def section(self) -> Section | None:
        if not (sensors := list(self._sensors.values())):
            return None
        section = Section("The spectrum under overirradiance")
        parts: dict[str, list[pd.DataFrame]] = {}
        some_simulated = any(sensor.simulated for sensor in sensors)
        for sensor in sensors:
            label = {"simulated": int(sensor.simulated)} if some_simulated else {}
            section.findings += findings.of(sensor)
            for name, table in sensor.tables().items():
                if len(table):
                    key = pd.DataFrame(sensor.key, index=table.index)
                    parts.setdefault(name, []).append(
                        pd.concat([key, table.assign(**label)], axis=1)
                    )
        section.tables = {name: pd.concat(each, ignore_index=True) for name, each in parts.items()}

        for name, (caption, draw, rows, applies) in plots.FIGURES.items():
            shown = [sensor for sensor in sensors if applies(sensor)]
            for page, first in enumerate(range(0, len(shown), _IN_A_FIGURE), start=1):
                some = shown[first : first + _IN_A_FIGURE]
                section.plots[name + f"_{page}" * (page > 1)] = Plot(
                    caption,
                    functools.partial(plots.side_by_side, draw, rows, some),
                    inches=(max(7.0, 3.6 * len(some)), 2.5 * rows + 0.4),
                )
        return section
