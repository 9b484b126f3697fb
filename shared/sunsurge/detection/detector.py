"""One sensor's live detector: readings in; samples, events and days out.

`Detector._detect` shows the steps in order: quality flags, the clear-sky fit, k* and the sky
class, events, and windows. It is deterministic, it never looks ahead, and its output does not
depend on how the readings are cut into frames.
"""

import copy
import datetime as dt
import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, TypeVar

import msgspec
import numpy as np
import pvlib

from sunsurge.config.analysis import Analysis
from sunsurge.config.site import Sensor, Station
from sunsurge.core.arrays import Floats, Integers, Times
from sunsurge.core.channels import AUXILIARY
from sunsurge.core.times import DAY, MINUTE, solar_date
from sunsurge.core.version import __version__
from sunsurge.detection import clearsky_fit, clearsky_index, quality
from sunsurge.detection.clearsky_fit import MinuteSums
from sunsurge.detection.day_summary import day_message
from sunsurge.detection.events import EventTracker, Run
from sunsurge.detection.quality import Daylight, daylight
from sunsurge.detection.settings import Settings
from sunsurge.detection.weather import drop_empty_ages
from sunsurge.detection.windows import WindowState, roll
from sunsurge.messages.detection import Day, Event, Fit, Kind
from sunsurge.messages.frame import Rows, Spectra
from sunsurge.messages.observation import SAMPLE_COLUMNS, Observation, Samples
from sunsurge.messages.wire import pack, unpack
from sunsurge.physics.clearsky import Curve, clear_sky
from sunsurge.physics.extrapolation import APE_COLUMNS, IRRADIANCE_COLUMNS, Geometry, broadband

T = TypeVar("T")


class Readings(NamedTuple):
    """One sensor's part of a frame, in any order."""

    time: Times
    values: Floats | Spectra
    auxiliary: dict[str, Floats]
    """The columns from `Weather.step`, which join the samples as they are."""

    def take(self, rows: Rows) -> "Readings":
        values = self.values.take(rows) if isinstance(self.values, Spectra) else self.values[rows]
        auxiliary = {name: column[rows] for name, column in self.auxiliary.items()}
        return Readings(self.time[rows], values, auxiliary)


@dataclass(slots=True)
class Detected:
    """What the detector made of a run of one sensor's readings within one solar day."""

    observation: Observation
    """Never `late`, and in rising time. It has no samples only when `last` is set."""
    curve: Curve
    events: list[Event] = field(default_factory=list)
    closed: Day | None = None
    """The day that ended just before these samples, or with them if `last`."""
    last: bool = False
    """The record ends here, so whatever is open should close."""
    trust: quality.QualityState | None = None
    """What the quality checks remembered after these samples. Only a batch run asks for it."""


class Cache(Protocol):
    """A store for each day's clear-sky curve and fit, which saves work and changes no result.

    Either method may block for a short time, and neither raises. `get` gives exactly what was
    `put`, or None.
    """

    def get(self, key: str) -> bytes | None: ...

    def put(self, key: str, value: bytes) -> None: ...


class Today(msgspec.Struct):
    """What the detector has gathered of the solar day that is open."""

    date: dt.date
    minutes: MinuteSums = msgspec.field(default_factory=MinuteSums)
    minute: int = 0
    """This is the minute of the newest sample."""
    peak: float | None = None
    events: dict[Kind, int] = msgspec.field(default_factory=lambda: {"OI": 0, "EOI": 0})


class SensorState(msgspec.Struct):
    """A detector's saved state. The names of the fields are part of a checkpoint's format."""

    newest: int = -(2**62)
    prior: Fit = Fit()
    fitted: dt.date = dt.date.min
    today: Today | None = None
    trust: quality.QualityState = msgspec.field(default_factory=quality.QualityState)
    windows: WindowState = msgspec.field(default_factory=WindowState)
    runs: dict[Kind, Run] = {}


class _SolarDay(NamedTuple):
    date: dt.date
    curve: Curve
    daylight: Daylight


class Detector:
    """Follows one sensor. Only its `cache` can block.

    With `batch` it gives no windows, which nothing reads in a run over files. It gives the state
    of its quality checks in their place, for the final pass.
    """

    def __init__(
        self,
        station: Station,
        sensor: Sensor,
        analysis: Analysis,
        cache: Cache | None = None,
        batch: bool = False,
    ) -> None:
        self.mount = station.mount(sensor)
        self._batch = batch
        self._station, self._sensor, self._cache = station, sensor, cache
        self._settings, self._day_classes = analysis.detection, analysis.days
        self._fingerprint = Settings.of(station, sensor, analysis).fingerprint()
        self._middle = sensor.to_middle
        self._tracker = EventTracker(station.id, sensor, analysis.detection)
        self._state = SensorState(runs=self._tracker.runs)
        self._solar_day: _SolarDay | None = None
        self._line: tuple[Floats, Floats] | None = None
        """The live gain and offset in the newest sample's minute."""

    @property
    def newest(self) -> int:
        """The stamp of the newest reading, which is far in the past before the first."""
        return self._state.newest

    @property
    def next_day(self) -> int:
        """The first stamp that needs a new clear-sky curve."""
        return self._solar_day.curve.start + DAY - self._middle if self._solar_day else self.newest

    def step(self, readings: Readings) -> tuple[list[Detected], list[Observation]]:
        """Give what was detected, one entry for each day, and the readings that came late."""
        time, late = readings.time, []
        if time[0] <= self.newest or (len(time) > 1 and np.count_nonzero(time[1:] <= time[:-1])):
            fresh = time > np.maximum.accumulate(np.append(self.newest, time[:-1]))
            stale = np.flatnonzero(~fresh)
            in_order = readings.take(stale[np.argsort(time[stale], kind="stable")])
            late = [self._late(part, day) for part, day in self._by_day(in_order)]
            readings = readings.take(fresh)
        return [self._detect(part, day) for part, day in self._by_day(readings)], late

    def finish(self) -> list[Detected]:
        """Close the open events and give the day so far. More readings may still follow."""
        if (today := self._state.today) is None:
            return []
        solar_day = self._solar_day = self._solar_day_at(self.newest)
        nothing = np.empty(0)
        samples, _ = self._measure(Readings(np.empty(0, np.int64), nothing, {}), solar_day)
        observation = self._observation(solar_day, samples, None)
        return [
            Detected(observation, solar_day.curve, self._tracker.close(), self._day(today), True)
        ]

    def prepare(self, time: int) -> None:
        """Compute the clear sky for a stamp's day ahead of its first reading."""
        self._solar_day = self._solar_day_at(time)

    def save(self) -> bytes:
        state = self._state
        if today := state.today:
            short = msgspec.structs.replace(today, minutes=today.minutes.so_far())
            state = msgspec.structs.replace(state, today=short)
        return pack(state)

    def restore(self, saved: bytes) -> None:
        self._state = unpack(saved, SensorState)
        self._tracker.runs, self._line = self._state.runs, None

    def _detect(self, readings: Readings, solar_day: _SolarDay) -> Detected:
        state, events, closed = self._state, [], None
        if state.today is None or state.today.date != solar_day.date:
            events = self._tracker.close()
            closed = self._begin(solar_day.date)
        today, self._solar_day = state.today, solar_day
        assert today is not None

        samples, minute = self._measure(readings, solar_day)
        time, gti, poa = samples.time, samples.gti, samples.poa
        quality.check_history(
            state.trust,
            samples.quality,
            time,
            gti,
            poa,
            minute,
            solar_day.daylight,
            self._sensor,
            self._settings,
        )
        good = samples.quality == 0
        if (peak := today.minutes.add(minute, gti, poa, good)) is not None:
            today.peak = peak if today.peak is None else max(peak, today.peak)
        samples.gti_star = clearsky_index.gti_star(poa, *self._live_line(today, minute))
        samples.k_star = clearsky_index.k_star(
            gti, samples.gti_star, solar_day.daylight.has_k_star[minute]
        )
        samples.sky = clearsky_index.classify(samples.k_star, good, self._settings)

        for event in self._tracker.step(samples, solar_day.curve):
            today.events[event.kind] += event.state == "open"
            events.append(event)
        state.newest = int(time[-1])
        observation = self._observation(solar_day, samples, readings.values)
        if self._batch:
            return Detected(
                observation, solar_day.curve, events, closed, trust=copy.copy(state.trust)
            )
        observation.windows = roll(state.windows, samples, self._sensor)
        return Detected(observation, solar_day.curve, events, closed)

    def _late(self, readings: Readings, solar_day: _SolarDay) -> Observation:
        """Measure readings that are not newer than the newest. They get no GTI*, k* or class."""
        samples, _ = self._measure(readings, solar_day)
        observation = self._observation(solar_day, samples, readings.values)
        observation.late, observation.prior = True, Fit()
        samples.gti_star = samples.k_star = np.full(len(samples), np.nan)
        samples.sky = np.zeros(len(samples), np.uint8)
        return observation

    def _measure(self, readings: Readings, solar_day: _SolarDay) -> tuple[Samples, Integers]:
        """Give the samples as far as they need no history, and the minute of the day of each."""
        curve, middle = solar_day.curve, readings.time + self._middle
        minute = (middle - curve.start) // MINUTE
        poa, aoi = curve.at(curve.poa, middle), curve.at(curve.aoi, middle)
        if isinstance(readings.values, Spectra):
            spectra, geometry = readings.values, None
            if self._sensor.extrapolation == "atmosphere":
                geometry = Geometry.of(self.mount, curve.at(curve.zenith, middle), aoi)
            gti, extra = broadband(spectra.wavelength, spectra.values, geometry)
        else:
            gti, extra = readings.values, {}
        if readings.auxiliary:
            extra |= readings.auxiliary
            drop_empty_ages(extra)
        flags = quality.check_range(gti, minute, solar_day.daylight, self._sensor)
        # The caller fills in the three columns that need the fit.
        samples = Samples(
            time=readings.time,
            gti=gti,
            poa=poa,
            aoi=aoi,
            gti_star=poa,
            k_star=poa,
            sky=flags,
            quality=flags,
            extra=extra,
        )
        return samples, minute

    def _live_line(self, today: Today, minute: Integers) -> tuple[Floats, Floats]:
        # The line changes only when a minute ends, so most live readings reuse it.
        if self._line is not None and minute[-1] == today.minute:
            return self._line
        lines = clearsky_fit.running_lines(
            today.minutes, self._state.prior, self._sensor, self._settings
        )
        today.minute, self._line = int(minute[-1]), lines.at(minute[-1:])
        return lines.at(minute)

    def _begin(self, date: dt.date) -> Day | None:
        """Start a new day, and give the one that ends."""
        state = self._state
        closed = self._day(state.today) if state.today else None
        if closed and closed.fit.source == "day":
            state.prior = clearsky_fit.next_prior(
                state.prior, closed.fit, self._sensor, self._settings
            )
            state.fitted = closed.date
        if (date - state.fitted).days > clearsky_fit.PRIOR_DAYS:
            state.prior = Fit()
        state.today, self._line = Today(date), None
        return closed

    def _day(self, today: Today) -> Day:
        inputs = (today.minutes, self._state.prior, self._sensor, self._settings)
        name = f"fit:{self._station.id}:{self._sensor.id}:{today.date}"
        return day_message(
            self._station,
            self._sensor,
            self._day_classes,
            self._solar_day_at(self.newest).curve,
            today.minutes,
            cached(self._cache, name, Fit, inputs, lambda: clearsky_fit.day_fit(*inputs)),
            self.newest,
            today.events,
            today.peak,
        )

    def _observation(self, solar_day: _SolarDay, samples: Samples, values: object) -> Observation:
        return Observation(
            station=self._station.id,
            sensor=self._sensor.id,
            date=solar_day.date,
            samples=samples,
            spectra=values if isinstance(values, Spectra) else None,
            prior=self._state.prior,
            settings=self._fingerprint,
        )

    def _by_day(self, readings: Readings) -> Iterator[tuple[Readings, _SolarDay]]:
        """Cut readings in rising time at each solar midnight."""
        while len(time := readings.time):
            solar_day = self._solar_day_at(int(time[0]))
            end = solar_day.curve.start + DAY - self._middle
            if time[-1] < end:
                yield readings, solar_day
                return
            cut = int(time.searchsorted(end))
            yield readings.take(slice(cut)), solar_day
            readings = readings.take(slice(cut, None))

    def _solar_day_at(self, stamp: int) -> _SolarDay:
        if self._solar_day and 0 <= stamp + self._middle - self._solar_day.curve.start < DAY:
            return self._solar_day
        date = solar_date(stamp + self._middle, self.mount.longitude)
        inputs = (self.mount, date)
        curve = cached(self._cache, f"curve:{date}", Curve, inputs, lambda: clear_sky(*inputs))
        return _SolarDay(date, curve, daylight(curve, self._sensor, self._settings))


def detector_columns(sensor: Sensor) -> tuple[str, ...]:
    """Give the columns that a sensor's samples can have before any stage has run."""
    spectral = IRRADIANCE_COLUMNS + APE_COLUMNS if sensor.kind == "spectral" else ()
    return (*SAMPLE_COLUMNS, *spectral, *AUXILIARY)


def cached(
    cache: Cache | None, name: str, kind: type[T], inputs: object, compute: Callable[[], T]
) -> T:
    """Give `compute()`, kept under a digest of all its `inputs` and of the code's version."""
    if cache is None:
        return compute()
    digest = hashlib.blake2b(pack((__version__, pvlib.__version__, inputs)), digest_size=12)
    key = f"{name}:{digest.hexdigest()}"
    if (saved := cache.get(key)) is not None:
        return unpack(saved, kind)
    value = compute()
    cache.put(key, pack(value))
    return value
