"""What the study keeps of one spectral sensor: a few rows for each day."""

import datetime as dt
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sunsurge.config.site import Sensor, Station
from sunsurge.core.arrays import Floats, Mask, Singles
from sunsurge.core.channels import APE
from sunsurge.core.times import HOUR, iso
from sunsurge.detection.sensor_day import SensorDay
from sunsurge.messages.observation import Quality, Samples, Sky
from sunsurge.physics.iqbal import relative_air_mass
from sunsurge.studies.spectra import extremes, means
from sunsurge.studies.spectra.profile import Profile

MAX_ZENITH = 70.0
"""A tracker faces the sun all day, so the angle of incidence alone would let in the dawn."""


class Example(NamedTuple):
    """A day that the figures show."""

    rank: tuple[int, float]
    date: dt.date
    samples: Samples
    hour: Floats
    window: Mask
    spectra: dict[str, Singles]


class History:
    def __init__(self, station: Station, sensor: Sensor, max_aoi: float) -> None:
        self.key = {"station": station.id, "sensor": sensor.id}
        self.name = station.id
        if sum(each.kind == "spectral" for each in station.sensors) > 1:
            self.name += f", {sensor.id}"
        self.name += " (simulated)" * station.simulated
        self.max_aoi = max_aoi
        self.days_seen = 0
        self.simulated = station.simulated
        self.example: Example | None = None
        """Of the days with the most classes, that with the highest GTI."""
        self.clearest: Example | None = None
        """The day with the most clear samples."""
        self.profiles = (
            Profile("k_star", 2.5, 0.05),
            Profile("hour", 24, 0.25),
            Profile("aoi", 90, 2),
        )
        self.daily: list[dict[str, Any]] = []
        self.differences: list[dict[str, Any]] = []
        self.extremes: list[dict[str, Any]] = []
        self._spectra: dict[tuple[dt.date, str, str], Singles] = {}
        self._events: list[dict[str, Any]] = []

    def add(self, day: SensorDay) -> None:
        self.days_seen += 1
        self._add_events(day)
        samples, middle = day.samples, day.samples.time + day.sensor.to_middle
        ape, sky, hour = samples.extra[APE], samples.sky, (middle - day.curve.start) / HOUR
        usable = (samples.quality == Quality.GOOD) & (sky != Sky.UNDEFINED) & np.isfinite(ape)
        if not usable.any():
            return
        zenith = day.curve.at(day.curve.zenith, middle)
        window = usable & (samples.aoi < self.max_aoi) & (zenith < MAX_ZENITH)
        against = (samples.k_star, window), (hour, usable), (samples.aoi, usable)
        for profile, (x, rows) in zip(self.profiles, against, strict=True):
            profile.add(x[rows], ape[rows], sky[rows])

        classes, spectra = len(np.unique(sky[window])), {}
        if classes:
            self.daily.append({"date": day.date, **means.class_means(ape[window], sky[window])})
        if classes == len(means.CLASSES):
            shifts = means.differences(ape[window], sky[window], relative_air_mass(zenith[window]))
            self.differences.append({"date": day.date, **shifts})
            spectra = self._add_extremes(day, window)
        shown = day.date, samples.take(usable), hour[usable], window[usable], spectra
        peak, clear = float(samples.gti[usable].max()), int(np.sum(sky[usable] == Sky.CLEAR))
        if self.example is None or (classes, peak) > self.example.rank:
            self.example = Example((classes, peak), *shown)
        if clear and (self.clearest is None or (clear, peak) > self.clearest.rank):
            self.clearest = Example((clear, peak), *shown)

    def shift(self, column: str) -> means.Mean:
        """The mean over the days of one of the differences."""
        return means.mean([row[column] for row in self.differences])

    def tables(self) -> dict[str, pd.DataFrame]:
        columns = list(self.differences[0])[1:] if self.differences else []
        summary = [(column.removesuffix("_mev"), *self.shift(column)) for column in columns]
        labels = pd.DataFrame(list(self._spectra), columns=["date", "sky", "time"])
        spectra = np.reshape(list(self._spectra.values()), (-1, len(extremes.WAVELENGTH)))
        by_nm = pd.DataFrame(spectra, columns=[f"{nm:g}" for nm in extremes.WAVELENGTH])
        return {
            "ape_summary": pd.DataFrame(
                summary, columns=["difference", "days", "mean_mev", "ci95_mev"]
            ).round(3),
            "ape_daily": pd.DataFrame(self.daily).round(6),
            "ape_differences": pd.DataFrame(self.differences).round(3),
            **{f"ape_by_{profile.name}": profile.table() for profile in self.profiles},
            "ape_events": pd.DataFrame(self._events).round(4),
            "extremes": pd.DataFrame(self.extremes).round(5),
            "extreme_spectra": pd.concat([labels, by_nm.round(5)], axis=1),
        }

    def _add_extremes(self, day: SensorDay, window: Mask) -> dict[str, Singles]:
        rows = extremes.extreme_rows(day.samples, window)
        self.extremes += [
            {"date": day.date, **row} for row in extremes.band_changes(day.samples, rows)
        ]
        if day.spectra is None:
            return {}
        spectra = {sky: extremes.resampled(day.spectra, row) for sky, row in rows.items()}
        for sky, row in rows.items():
            self._spectra[day.date, sky, iso(int(day.samples.time[row]))] = spectra[sky]
        return spectra

    def _add_events(self, day: SensorDay) -> None:
        self._events += [
            {
                "kind": event.kind,
                "peak_time": iso(event.peak_time),
                "peak": event.peak,
                "peak_k_star": event.peak_k_star,
                "ape_shift_mev": np.nan if event.ape_shift is None else means.MEV * event.ape_shift,
            }
            for event in day.events
        ]
