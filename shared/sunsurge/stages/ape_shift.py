"""An event's APE against that of its day's clear sky.

A clear sky's APE changes through the day by more than overirradiance shifts it. So the peak is
compared with the clear samples that had the sun most nearly as high, judged by clear-sky POA.
"""

import datetime as dt
from collections.abc import Sequence
from typing import Self

import msgspec
import numpy as np
from msgspec.structs import replace

from sunsurge.config.analysis import Analysis
from sunsurge.config.site import Station
from sunsurge.core.arrays import Floats
from sunsurge.core.channels import (
    APE,
    GTI,
    POA,
    QUALITY,
    SKY,
)
from sunsurge.detection.detector import Detected
from sunsurge.messages.detection import Event, Kind
from sunsurge.messages.observation import Quality, Samples, Sky
from sunsurge.messages.wire import pack, unpack
from sunsurge.stages.stage import NOTHING, Output, Stage

_BIN_W_M2 = 25.0
_BINS = 64
_FURTHEST_BINS = 6
_ENOUGH_SAMPLES = 5
_MICRO = 1e6


class ClearSkyApe(msgspec.Struct):
    """The APE of a day's clear samples, by POA. Sums of whole micro-eV are exact in any order."""

    count: Floats = msgspec.field(default_factory=lambda: np.zeros(_BINS))
    total: Floats = msgspec.field(default_factory=lambda: np.zeros(_BINS))

    def add(self, samples: Samples, rows: slice) -> None:
        ape = samples.extra[APE][rows]
        clear = (samples.sky[rows] == Sky.CLEAR) & (samples.quality[rows] == Quality.GOOD)
        if (clear := clear & np.isfinite(ape)).any():
            bins = _bin(samples.poa[rows][clear]).astype(np.intp)
            self.count = self.count + np.bincount(bins, minlength=_BINS)
            self.total = self.total + np.bincount(bins, np.rint(ape[clear] * _MICRO), _BINS)

    def shift(self, samples: Samples, row: int) -> float | None:
        """Give a sample's APE less the clear sky's, in eV.

        It is None if the APE is NaN, or no clear sample had a POA within 150 W/m2.
        """
        distance = np.abs(np.arange(_BINS) - _bin(samples.poa[row : row + 1]))
        for reach in range(1, _FURTHEST_BINS + 1):
            if (count := self.count[distance <= reach].sum()) >= _ENOUGH_SAMPLES:
                break
        if not count or np.isnan(ape := samples.extra[APE][row]):
            return None
        return round(float(ape - self.total[distance <= reach].sum() / count / _MICRO), 6)


def with_ape_shift(events: list[Event], samples: Samples) -> list[Event]:
    """Give the final pass's events their shift, against all of the day's clear samples."""
    if not events or APE not in samples.extra:
        return events
    clear = ClearSkyApe()
    clear.add(samples, slice(None))
    rows = np.searchsorted(samples.time, [event.peak_time for event in events]).tolist()
    return [
        replace(event, ape_shift=clear.shift(samples, row))
        for event, row in zip(events, rows, strict=True)
    ]


class _Peak(msgspec.Struct):
    """The highest sample of an open event, from its announcement on."""

    since: int
    gti: float = -np.inf
    shift: float | None = None


class _SensorState(msgspec.Struct):
    date: dt.date | None = None
    clear: ClearSkyApe = msgspec.field(default_factory=ClearSkyApe)
    peaks: dict[Kind, _Peak] = {}


class ApeShift(Stage):
    """The stage that gives live events their shift, against the clear sky before their peak."""

    reads = (APE, GTI, POA, SKY, QUALITY)

    def __init__(self, sensors: Sequence[str]) -> None:
        self.sensors = sensors
        self._states = {sensor: _SensorState() for sensor in sensors}

    @classmethod
    def create(cls, station: Station, analysis: Analysis) -> Self | None:
        spectral = [sensor.id for sensor in station.sensors if sensor.kind == "spectral"]
        return cls(spectral) if spectral else None

    def step(self, detected: Detected) -> Output:
        observation = detected.observation
        state = self._states[observation.sensor]
        if observation.date != state.date:
            state.date, state.clear = observation.date, ClearSkyApe()
        samples = observation.samples

        # The rows whose shift is needed. An open event may end in a later frame, so the shift
        # of its highest sample so far is kept too.
        wanted: list[tuple[int, Event | _Peak]] = []
        for event in detected.events:
            if event.state == "open":
                peak = state.peaks[event.kind] = _Peak(since=event.end)
            else:
                peak = state.peaks.pop(event.kind, _Peak(since=event.time))
            if len(samples) and event.peak_time >= max(samples.time[0], peak.since):
                wanted.append((int(np.searchsorted(samples.time, event.peak_time)), event))
            elif event.peak_time >= peak.since:
                event.ape_shift = peak.shift
        for peak in state.peaks.values() if len(samples) else ():
            first = int(np.searchsorted(samples.time, peak.since))
            row = first + int(np.argmax(samples.gti[first:]))
            if samples.gti[row] > peak.gti:
                peak.gti = float(samples.gti[row])
                wanted.append((row, peak))
        if APE in samples.extra:
            _fill(wanted, state.clear, samples)
        return NOTHING

    def save(self) -> bytes:
        return pack(self._states)

    def restore(self, saved: bytes) -> None:
        known = unpack(saved, dict[str, _SensorState])
        self._states = {sensor: known.get(sensor, _SensorState()) for sensor in self.sensors}


def _fill(wanted: list[tuple[int, Event | _Peak]], clear: ClearSkyApe, samples: Samples) -> None:
    """Add the samples to `clear` in order, pausing at each wanted row to take its shift."""
    done = 0
    for row, target in sorted(wanted, key=lambda pair: pair[0]):
        clear.add(samples, slice(done, row))
        done = row
        if isinstance(target, Event):
            target.ape_shift = clear.shift(samples, row)
        else:
            target.shift = clear.shift(samples, row)
    clear.add(samples, slice(done, None))


def _bin(poa: Floats) -> Floats:
    return np.minimum(poa // _BIN_W_M2, _BINS - 1)
