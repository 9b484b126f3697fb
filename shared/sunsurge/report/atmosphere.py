"""The atmosphere, retrieved on few enough days that a year of spectra does not hold up a report."""

import datetime as dt

from sunsurge.config.network import Network
from sunsurge.detection.sensor_day import SensorDay
from sunsurge.studies import atmospheres
from sunsurge.studies.section import Section

_ALL_DAYS = 14
_THEN_EVERY = 7


class AtmosphereStudy:
    def __init__(self, network: Network) -> None:
        self._study = atmospheres.AtmosphereStudy(network.spectrum.retrieval)
        self._numbers: dict[dt.date, int] = {}

    def add(self, day: SensorDay) -> None:
        if day.spectra is not None:
            number = self._numbers.setdefault(day.date, len(self._numbers) + 1)
            if number <= _ALL_DAYS or number % _THEN_EVERY == 0:
                self._study.add(day)

    def section(self) -> Section | None:
        if (section := self._study.section()) and len(self._numbers) > _ALL_DAYS:
            section.findings.append(
                f"After the first {_ALL_DAYS} days, only one in {_THEN_EVERY} is fitted here. "
                "The command sunsurge retrieve fits them all."
            )
        return section
