"""One sensor against its reference, over a whole record."""

import datetime as dt
import statistics
from typing import Any

import numpy as np

from sunsurge.config.analysis import Instruments
from sunsurge.core.arrays import Floats
from sunsurge.core.times import HOUR
from sunsurge.detection.sensor_day import SensorDay
from sunsurge.stages.soiling import CLEAN_DAYS, RECENT_DAYS, Drift, HourlySums, daily_ratio
from sunsurge.studies.instruments.agreement import Tally, agreement
from sunsurge.studies.instruments.calibration import calibrate
from sunsurge.studies.instruments.pairing import Pairs, pair

_POINTS_A_DAY = 200
_MOST_POINTS = 8000


class Comparison:
    """Keeps a row for each day, and a bounded sample of the pairs for a plot."""

    def __init__(self, day: SensorDay, reference: SensorDay, settings: Instruments) -> None:
        station, self._settings = day.station, settings
        self.key = {
            "station": station.id,
            "sensor": day.sensor.id,
            "reference": reference.sensor.id,
        }
        self.name = f"{station.id}{' (simulated)' * station.simulated}, {day.sensor.id}"
        self.same_plane = station.mount(day.sensor) == station.mount(reference.sensor)
        self.tally = Tally()
        self.days: list[dict[str, Any]] = []
        self.calibrations: list[dict[str, Any]] = []
        self.points: list[Floats] = []
        self.peak: Pairs | None = None
        """The two hours around the reference's highest value."""
        self._drift = Drift()

    def add(self, day: SensorDay, reference: SensorDay) -> None:
        pairs = pair(day, reference, self._settings.max_offset_seconds)
        if not len(pairs.time):
            return
        self.tally.add(pairs.values, pairs.reference)
        self._keep(np.array([pairs.reference, pairs.values]))
        if self.peak is None or pairs.reference.max() > self.peak.reference.max():
            near = np.abs(pairs.time - pairs.time[pairs.reference.argmax()]) <= HOUR
            self.peak = pairs._replace(
                time=pairs.time[near], values=pairs.values[near], reference=pairs.reference[near]
            )
        if self.same_plane and (line := calibrate(pairs, day.sensor.sensitivity or 1.0)):
            self.calibrations.append({**self.key, "date": day.date, **line._asdict()})

        ratio = daily_ratio(_hourly(day), _hourly(reference)) if self.same_plane else None
        loss = None if ratio is None else self._drift.add(ratio, self._settings.soiling_percent)
        self.days.append(
            {
                **self.key,
                "date": day.date,
                **agreement(pairs.values, pairs.reference)._asdict(),
                "clock_offset_s": pairs.offset_s,
                "ratio": ratio,
                "loss_percent": None if loss is None else 100 * loss,
                "soiled": int(self._drift.soiled),
            }
        )

    @property
    def in_watts(self) -> bool:
        """False for a raw signal, whose errors against W/m2 mean nothing."""
        own, reference = self.tally.means
        return bool(0.5 * reference < own < 2 * reference)

    def findings(self) -> list[str]:
        found, reference = self.tally.agreement(), self.key["reference"]
        errors = f"RMSE {found.rmse:.1f} W/m2, MBE {found.mbe:+.1f} W/m2"
        if not self.in_watts:
            errors = "but it does not read in W/m2, so RMSE and MBE mean little"
        sentences = [
            f"{self.name} against {reference}: Pearson's r {found.r:.4f}, "
            f"{errors} "
            f"({found.n} pairs on {_days(len(self.days))})."
        ]
        offsets = [row["clock_offset_s"] for row in self.days if row["clock_offset_s"] is not None]
        if offsets and (offset := statistics.median_low(offsets)):
            way = "ahead of" if offset > 0 else "behind"
            sentences.append(
                f"Its clock is {abs(offset)} s {way} the reference's, which is allowed for."
            )
        if not self.same_plane:
            return [
                *sentences,
                "The two lie in different planes, so neither calibration nor soiling is judged.",
            ]
        return [*sentences, self._calibration(), self._soiling()]

    def _calibration(self) -> str:
        if not self.calibrations:
            return "No day was clear enough to calibrate it."
        soiled = {row["date"] for row in self.days if row["soiled"]}
        clean = [row for row in self.calibrations if row["date"] not in soiled]
        lines = clean or self.calibrations
        last, state = lines[-1], f" and {'no' if clean else 'a'} soiling notice" * bool(soiled)
        return (
            f"On {last['date']}, the latest of {_days(len(lines))} with a clear sky{state}, "
            f"W/m2 = {last['slope']:.5g} x signal {last['intercept']:+.1f} "
            f"(R2 {last['r2']:.4f}). Through zero, its sensitivity is {last['sensitivity']:.5g}."
        )

    def _soiling(self) -> str:
        judged = [row for row in self.days if row["loss_percent"] is not None]
        if not judged:
            return (
                f"Too few days to judge soiling: it takes {CLEAN_DAYS + RECENT_DAYS} with two "
                f"bright, steady hours, and the record has {len(self._drift.ratios)}."
            )
        soiled: list[dt.date] = [row["date"] for row in judged if row["soiled"]]
        if not soiled:
            return "Its daily bias shows no soiling."
        worst = max(row["loss_percent"] for row in judged)
        end = "to the end of the record" if judged[-1]["soiled"] else f"last on {soiled[-1]}"
        return f"Soiling notice: it lost up to {worst:.1f} %, first on {soiled[0]} and {end}."

    def _keep(self, points: Floats) -> None:
        self.points.append(points[:, :: 1 + points.shape[1] // _POINTS_A_DAY].copy())
        if sum(each.shape[1] for each in self.points) > _MOST_POINTS:
            self.points = [np.concatenate(self.points, axis=1)[:, ::2].copy()]


def _hourly(day: SensorDay) -> Floats:
    hours = HourlySums()
    hours.add(day.samples, day.sensor, day.curve.start)
    return hours.means(day.sensor)


def _days(count: int) -> str:
    return f"{count} day{'s' * (count != 1)}"
