"""The rules that follow every sensor: `sensor_fault` and `extreme_overirradiance`."""

import math
from typing import Self

import numpy as np

from sunsurge.config.alerts import Rule, SensorFault
from sunsurge.config.analysis import Analysis
from sunsurge.config.site import Station
from sunsurge.core.channels import (
    GTI,
    POA,
    QUALITY,
)
from sunsurge.core.times import SECOND
from sunsurge.detection.detector import Detected
from sunsurge.messages.alarm import Alarm
from sunsurge.messages.detection import Event
from sunsurge.messages.observation import Quality, Samples
from sunsurge.messages.wire import pack, unpack
from sunsurge.stages.alarms.latch import BETWEEN, CLEAR, RAISED, Change, Latch, LatchState
from sunsurge.stages.alarms.rules import fire, format_duration
from sunsurge.stages.stage import NOTHING, Output, Stage

DAYLIGHT = 100.0
"""Under this clear-sky irradiance, in W/m2, an instrument may rest without being at fault."""

_MISSING = RAISED + 1
_REASONS = {
    Quality.MISSING: "gives no readings",
    Quality.IMPOSSIBLE: "reads what the sun cannot give",
    Quality.NIGHT_LIGHT: "reads light at night",
    Quality.STUCK: "is stuck at one value",
    Quality.CEILING: "is at its logger's ceiling",
    Quality.CLOCK: "has a wrong clock",
}


class SensorFaults(Stage):
    """Raises `sensor_fault` while samples are flagged, or are missing in daylight.

    A sensor that sends no samples at all is left to `silence.Absence`.
    """

    reads = (GTI, POA, QUALITY)

    def __init__(self, station: Station, rule: SensorFault) -> None:
        self._station, self._severity = station, rule.severity
        self.sensors = [sensor.id for sensor in station.sensors]
        self._latches = {
            sensor.id: Latch(
                sensor,
                {
                    CLEAR: rule.clear_after,
                    RAISED: 0,
                    _MISSING: max(rule.missing_after, 2 * sensor.step),
                },
                # A faulty sensor that falls silent is still faulty.
                max_gap=math.inf,
            )
            for sensor in station.sensors
        }

    @classmethod
    def create(cls, station: Station, analysis: Analysis) -> Self | None:
        rule = analysis.rules.sensor_fault
        return cls(station, rule) if rule.enabled else None

    def step(self, detected: Detected) -> Output:
        sensor, samples = detected.observation.sensor, detected.observation.samples
        latch, quality = self._latches[sensor], samples.quality
        if latch.state is None and not np.count_nonzero(quality):
            return NOTHING
        # Readings that are missing at night neither raise the alarm nor clear it.
        absent = np.where(samples.poa > DAYLIGHT, _MISSING, BETWEEN)
        level = np.where(quality == Quality.MISSING, absent, np.where(quality, RAISED, CLEAR))
        value = np.where(np.isfinite(samples.gti), samples.gti, 0.0)
        changes = latch.step(samples.time, level.astype(np.uint8), value)
        if detected.last:
            changes += latch.end()
        return Output([self._alarm(sensor, change, samples) for change in changes])

    def save(self) -> bytes:
        return pack({name: latch.state for name, latch in self._latches.items() if latch.state})

    def restore(self, saved: bytes) -> None:
        states = unpack(saved, dict[str, LatchState])
        for name, latch in self._latches.items():
            latch.state = states.get(name)

    def _alarm(self, sensor: str, change: Change, samples: Samples) -> Alarm:
        summary = ""
        if change.kind == "fired":
            reason = _REASONS.get(Quality(samples.quality[change.row]), "is suspect")
            summary = f"The sensor {reason}. It raises no other alarm while it is flagged."
        alarm = fire(
            self._station,
            "sensor_fault",
            change.started,
            change.value,
            summary,
            sensor=sensor,
            severity=self._severity,
        )
        if change.kind == "fired":
            return alarm
        how = "The sensor is trusted again" if change.kind == "cleared" else "The record ended"
        lasted = format_duration((change.time - change.started) / SECOND)
        return alarm.resolve(change.time, change.value, f"{how}, {lasted} after the fault began.")


class ExtremeOverirradiance(Stage):
    """Raises one alarm for each EOI event. The detector opens and closes it, so it has no state."""

    def __init__(self, station: Station, rule: Rule) -> None:
        self._station, self._rule = station, rule
        self.sensors = [sensor.id for sensor in station.sensors]

    @classmethod
    def create(cls, station: Station, analysis: Analysis) -> Self | None:
        rule = analysis.rules.extreme_overirradiance
        return cls(station, rule) if rule.enabled else None

    def step(self, detected: Detected) -> Output:
        if not detected.events:
            return NOTHING
        extreme = (event for event in detected.events if event.kind == "EOI")
        return Output([self._alarm(event) for event in extreme if event.state != "final"])

    def save(self) -> bytes:
        return b""

    def restore(self, saved: bytes) -> None:
        pass

    def _alarm(self, event: Event) -> Alarm:
        alarm = fire(
            self._station,
            "extreme_overirradiance",
            event.time,
            event.peak,
            f"Extreme overirradiance: {event.peak:.0f} W/m2.",
            sensor=event.sensor,
            event=event.id,
            severity=self._rule.severity,
        )
        if event.state == "open":
            return alarm
        return alarm.resolve(
            event.time + round(event.duration_s * SECOND),
            event.peak,
            f"Extreme overirradiance ended after {format_duration(event.duration_s)}. "
            f"The peak was {event.peak:.0f} W/m2.",
        )
