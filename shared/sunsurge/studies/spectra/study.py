"""Gathering the spectral sensors' histories into one section, and saying what they show."""

import functools

import pandas as pd

from sunsurge.config.analysis import Analysis
from sunsurge.core.channels import APE
from sunsurge.detection.sensor_day import SensorDay
from sunsurge.physics.ape import BANDS
from sunsurge.studies.section import Plot, Section
from sunsurge.studies.spectra import plots
from sunsurge.studies.spectra.history import DIFFERENCES, MAX_ZENITH, MIN_DAYS, SensorHistory

SMALLEST_SHIFT_MEV = 1.0
"""A clear sky's own APE wanders by more than this within a day's window."""
_SENSORS_PER_FIGURE = 4


class SpectralStudy:
    """Takes the days of any number of stations, and sets their spectral sensors side by side."""

    def __init__(self, analysis: Analysis) -> None:
        self._max_aoi = analysis.spectrum.max_aoi
        self._sensors: dict[tuple[str, str], SensorHistory] = {}

    def add(self, day: SensorDay) -> None:
        if APE in day.samples.extra:
            key = day.station.id, day.sensor.id
            if key not in self._sensors:
                self._sensors[key] = SensorHistory(day.station, day.sensor, self._max_aoi)
            self._sensors[key].add(day)

    def section(self) -> Section | None:
        if not (sensors := list(self._sensors.values())):
            return None
        section = Section("The spectrum under overirradiance")
        parts: dict[str, list[pd.DataFrame]] = {}
        some_simulated = any(sensor.simulated for sensor in sensors)
        for sensor in sensors:
            label = {"simulated": int(sensor.simulated)} if some_simulated else {}
            section.findings += _findings(sensor)
            for name, table in sensor.tables().items():
                if len(table):
                    key = pd.DataFrame(sensor.key, index=table.index)
                    parts.setdefault(name, []).append(
                        pd.concat([key, table.assign(**label)], axis=1)
                    )
        section.tables = {
            name: pd.concat(tables, ignore_index=True) for name, tables in parts.items()
        }

        for name, (caption, draw, rows, applies) in plots.FIGURES.items():
            shown = [sensor for sensor in sensors if applies(sensor)]
            for page, first in enumerate(range(0, len(shown), _SENSORS_PER_FIGURE), start=1):
                some = shown[first : first + _SENSORS_PER_FIGURE]
                section.plots[name + f"_{page}" * (page > 1)] = Plot(
                    caption,
                    functools.partial(plots.side_by_side, draw, rows, some),
                    inches=(max(7.0, 3.6 * len(some)), 2.5 * rows + 0.4),
                )
        return section


def _findings(sensor: SensorHistory) -> list[str]:
    days = len(sensor.differences)
    window = f"an angle of incidence under {sensor.max_aoi:g} degrees"
    if not sensor.daily:
        return [
            f"{sensor.name}: too few days to tell a shift. No good spectrum has {window} and a "
            f"zenith under {MAX_ZENITH:g}. Check the sensor's plane, or raise `max_aoi`."
        ]
    if days < MIN_DAYS:
        sentences = [
            f"{sensor.name}: too few days to tell a shift. It takes {MIN_DAYS} with OI, CS and Clo "
            f"samples at {window}, and the record has {days} of {sensor.days_seen}."
        ]
    else:
        sentences = [
            _describe_shift(sensor, "overirradiance", "CS - OI"),
            _describe_shift(sensor, "cloud", "CS - Clo"),
            _describe_bands(sensor),
        ]
    clear = pd.DataFrame(sensor.daily)["ape_cs"].dropna()
    if len(clear):
        sentences.append(f"{sensor.name}: the clear sky's mean APE is {clear.mean():.4f} eV.")
    return sentences


def _describe_shift(sensor: SensorHistory, cause: str, difference: str) -> str:
    plain = sensor.shift(f"{DIFFERENCES[difference]}_mev")
    matched = sensor.shift(f"{DIFFERENCES[difference]}_matched_mev")
    # The verdict goes by the matched difference, since the plain one also holds the sun's height.
    if abs(matched.value) <= max(matched.ci95, SMALLEST_SHIFT_MEV):
        verdict = "no shift"
    else:
        verdict = "a red shift" if matched.value > 0 else "a blue shift"
    return (
        f"{sensor.name}: {cause} shows {verdict}. Over {plain.n} days, APE {difference} is "
        f"{plain.value:+.1f} ± {plain.ci95:.1f} meV (95 %), and "
        f"{matched.value:+.1f} ± {matched.ci95:.1f} meV at equal air mass."
    )


def _describe_bands(sensor: SensorHistory) -> str:
    highest = pd.DataFrame([row for row in sensor.extremes if row["sky"] == "OI"])
    changes = ", ".join(
        f"{band.upper()} {highest[f'gti_{band}_change_percent'].median():+.0f} %" for band in BANDS
    )
    return f"{sensor.name}: from a day's highest CS to its highest OI, the median is {changes}."
