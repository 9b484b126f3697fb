"""The stage that gives the `risk` column and raises the early warning."""

from typing import Self

import msgspec
import numpy as np

from sunsurge.config.analysis import Analysis
from sunsurge.config.site import Sensor, Station
from sunsurge.core.channels import (
    GTI,
    GTI_STAR,
    K_STAR,
    POA,
    QUALITY,
    RISK,
    SKY,
)
from sunsurge.detection.detector import Detected
from sunsurge.messages.alarm import Alarm
from sunsurge.messages.wire import pack, unpack
from sunsurge.stages.alarms.rules import fire
from sunsurge.stages.risk.model import load_model
from sunsurge.stages.risk.terms import HORIZON, RecentSky
from sunsurge.stages.stage import Output, Stage


class _State(msgspec.Struct):
    day: int | None = None
    history: RecentSky = msgspec.field(default_factory=RecentSky)
    probability: float = np.nan
    time: int = 0
    """This is the stamp of the newest sample."""
    alarm: Alarm | None = None
    peak: float = 0.0


class RiskStage(Stage):
    """Gives each sample of the main sensor the probability of the latest tick."""

    reads = (GTI, POA, GTI_STAR, K_STAR, SKY, QUALITY)
    writes = (RISK,)

    def __init__(self, station: Station, analysis: Analysis) -> None:
        self._station, self._sensor = station, station.sensors[0].id
        self._detection, self._threshold = analysis.detection, analysis.risk.warn_above
        self._model = load_model(analysis.risk.model, station.sensors[0].step)
        self.sensors, self._state = (self._sensor,), _State()

    @classmethod
    def create(cls, station: Station, analysis: Analysis) -> Self | None:
        return cls(station, analysis) if can_forecast(station.sensors[0]) else None

    def step(self, detected: Detected) -> Output:
        columns = {}
        state, samples, alarms = self._state, detected.observation.samples, []
        if count := len(samples.time):
            if state.day != detected.curve.start:
                state.day, state.history = detected.curve.start, RecentSky()
            state.time = samples.time.item(-1)
            ticks = state.history.advance(samples, detected.curve, self._detection)
            if ticks is None:
                # This runs for each live reading, and is faster than `np.full`.
                columns[RISK] = np.array([state.probability]).repeat(count)
            else:
                new = self._model.at(ticks)
                edges = np.concatenate([[0], ticks.sample, [count]])
                held = np.concatenate([[state.probability], new])
                columns[RISK] = held.repeat(edges[1:] - edges[:-1])
                state.probability = new.item(-1)
                if self._threshold is not None or state.alarm is not None:
                    alarms = self._warn(samples.time[ticks.sample].tolist(), new.tolist())
        if detected.last:
            alarms += self._warn([state.time], [np.nan])
        return Output(alarms, columns)

    def save(self) -> bytes:
        self._state.history.open.settle(self._detection)
        return pack(self._state)

    def restore(self, saved: bytes) -> None:
        self._state = unpack(saved, _State)

    def _warn(self, times: list[int], probabilities: list[float]) -> list[Alarm]:
        state, alarms = self._state, []
        for time, probability in zip(times, probabilities, strict=True):
            if is_warning(state.alarm is not None, probability, self._threshold or np.inf):
                if state.alarm is None:
                    state.alarm, state.peak = self._fire(time, probability), probability
                    alarms.append(state.alarm)
                state.peak = max(state.peak, probability)
            elif state.alarm is not None:
                summary = (
                    f"The warning of overirradiance is over; the chance peaked at {state.peak:.0%}."
                )
                alarms.append(state.alarm.resolve(time, state.peak, summary))
                state.alarm = None
        return alarms

    def _fire(self, time: int, probability: float) -> Alarm:
        summary = f"The chance of overirradiance in the next 10 minutes is {probability:.0%}."
        rule = "overirradiance_risk"
        return fire(self._station, rule, time, probability, summary, sensor=self._sensor)


def can_forecast(sensor: Sensor) -> bool:
    """Tell whether a sensor can have a forecast.

    Clouds cannot raise the direct beam, peaks have no k*, and a long step skips the horizon.
    """
    has_events = sensor.plane != "direct-normal" and sensor.statistic == "mean"
    return has_events and sensor.step_ms <= HORIZON


def is_warning(was_warning: bool, probability: float, threshold: float) -> bool:
    """Tell whether to warn: from the threshold until the probability is under half, or NaN."""
    return probability >= (threshold / 2 if was_warning else threshold)
