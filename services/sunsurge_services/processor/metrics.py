"""What the processor exports. Labels are bounded by the config."""

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from prometheus_client import Counter, Gauge
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from sunsurge.messages.alarm import Alarm
from sunsurge.messages.event import Event
from sunsurge.messages.observation import Observation, Samples
from sunsurge.messages.reject import Reject
from sunsurge.messages.wire import Message
from sunsurge.times import MINUTE, SECOND
from sunsurge_services.bus.context import Context
from sunsurge_services.processor.station import StationTask

HOLD = MINUTE
"""A peak is shown for at least this long and at most twice, so that no scrape misses it."""

_LATEST = {
    "gti": ("gti_watts_per_m2", "Measured irradiance in the sensor's plane."),
    "gti_star": ("gti_star_watts_per_m2", "Live clear-sky irradiance, GTI*."),
    "k_star": ("k_star", "GTI / GTI*."),
    "ape": ("ape_ev", "Average photon energy over 350-1050 nm."),
    "risk": ("overirradiance_risk", "Probability of an OI event in the next ten minutes."),
    "temp_air": ("air_temperature_celsius", "Air temperature."),
    "temp_cell": ("plant_cell_temperature_celsius", "Estimated cell temperature."),
    "string_current": ("plant_string_current_amperes", "Estimated current of one string."),
    "input_current": ("plant_input_current_amperes", "Estimated current into the inverter."),
    "dc_power": ("plant_dc_power_watts", "Estimated DC power at one inverter."),
    "ac_power": ("plant_ac_power_watts", "Estimated AC power of one inverter."),
    "clipped_power": ("plant_clipped_power_watts", "Estimated power lost to clipping."),
    "fuse_load": ("plant_fuse_load_ratio", "Estimated fuse heating, as a multiple of its rating."),
}
_HELD = {
    "gti": "gti_peak_watts_per_m2",
    "k_star": "k_star_peak",
    "string_current": "plant_string_current_peak_amperes",
    "input_current": "plant_input_current_peak_amperes",
    "fuse_load": "plant_fuse_load_peak_ratio",
}


class _Sensor:
    """Updated with each observation, and turned into metrics only when scraped."""

    def __init__(self) -> None:
        self.newest: Samples | None = None
        self.peaks: dict[int, dict[str, float]] = {}
        self.samples = self.late = 0
        self.events = {"OI": 0, "EOI": 0}

    def observe(self, samples: Samples, now: int) -> None:
        count = len(samples.time)
        self.samples += count
        self.newest = samples if count < 100 else samples.take(np.array([-1]))
        if (peaks := self.peaks.get(period := now // HOLD)) is None:
            self.peaks = {period - 1: self.peaks.get(period - 1, {}), period: (peaks := {})}
        if count == 1 and samples.quality[0]:
            return
        good = samples.quality == 0 if count > 1 else True
        for name in _HELD:
            if (column := _column(samples, name)) is not None:
                top = (
                    column[0] if count == 1 else np.fmax.reduce(column, where=good, initial=np.nan)
                )
                if top > peaks.get(name, -math.inf):
                    peaks[name] = top

    def held(self, name: str, now: int) -> float | None:
        recent = [peaks for period, peaks in self.peaks.items() if period >= now // HOLD - 1]
        return max((peaks[name] for peaks in recent if name in peaks), default=None)


class Metrics(Collector):
    def __init__(self, context: Context) -> None:
        registry = context.registry
        self.lag = Gauge(
            "sunsurge_processor_lag_messages", "Messages not yet read.", registry=registry
        )
        self.checkpoints = Counter(
            "sunsurge_processor_checkpoints", "Partition checkpoints.", registry=registry
        )
        self.restarts = Counter(
            "sunsurge_processor_restarts", "Returns to the last checkpoint.", registry=registry
        )
        self.cache = Counter(
            "sunsurge_cache_requests", "Look-ups of a curve or fit.", ["result"], registry=registry
        )
        for result in ("hit", "miss", "error"):
            self.cache.labels(result)
        self._rejects = Counter(
            "sunsurge_processor_rejects", "Messages sent to `rejects`.", registry=registry
        )
        self._stations = {station.id: station for station in context.network.stations}
        self._clock = context.clock
        self._tasks: dict[str, StationTask] = {}
        self._sensors: dict[tuple[str, str], _Sensor] = {}
        self._alarms: dict[tuple[str, str, str], int] = {}
        registry.register(self)

    def follow(self, tasks: Mapping[str, StationTask]) -> None:
        for station in tasks:
            self._sensors |= {
                (station, each.id): _Sensor() for each in self._stations[station].sensors
            }
        self._tasks |= tasks

    def forget(self, stations: Iterable[str]) -> None:
        """Another processor reports these stations from now on."""
        gone = set(stations)
        self._tasks = {key: each for key, each in self._tasks.items() if key not in gone}
        self._sensors = {key: each for key, each in self._sensors.items() if key[0] not in gone}
        self._alarms = {key: each for key, each in self._alarms.items() if key[0] not in gone}

    def observe(self, message: Message, now: int) -> None:
        if isinstance(message, Observation):
            sensor = self._sensors[message.station, message.sensor]
            if message.late:
                sensor.late += len(message.samples)
            else:
                sensor.observe(message.samples, now)
        elif isinstance(message, Event):
            sensor = self._sensors[message.station, message.sensor]
            sensor.events[message.kind] += message.state == "open" and message.cloud is None
        elif isinstance(message, Alarm) and message.state == "firing":
            key = (message.station, message.rule, message.severity)
            self._alarms[key] = self._alarms.get(key, 0) + 1
        elif isinstance(message, Reject):
            self._rejects.inc()

    def collect(self) -> Iterator[Metric]:
        now, sensors = self._clock(), list(self._sensors.items())
        yield from self._collect_stations(now)
        newest = [(key, each.newest) for key, each in sensors if each.newest is not None]
        for column, (name, text) in _LATEST.items():
            values = [
                (key, _column(samples, column))
                for key, samples in newest
                if not samples.quality[-1]
            ]
            yield _gauge(name, text, ((key, each[-1]) for key, each in values if each is not None))
        for column, name in _HELD.items():
            text = f"The highest good {column} of the last minute or two."
            yield _gauge(name, text, ((key, each.held(column, now)) for key, each in sensors))
        yield _gauge(
            "sensor_quality",
            "The newest sample's quality flag; 0 is good.",
            ((key, samples.quality[-1]) for key, samples in newest),
        )
        yield _gauge(
            "reading_age_seconds",
            "Time since the stamp of the newest reading.",
            ((key, (now - samples.time[-1]) / SECOND) for key, samples in newest),
        )
        yield _counter("samples", "Samples processed.", (), ((k, v.samples) for k, v in sensors))
        yield _counter(
            "late_samples", "Late or repeated samples.", (), ((k, v.late) for k, v in sensors)
        )
        events = (((*key, kind), n) for key, each in sensors for kind, n in each.events.items())
        yield _counter("events", "Events opened.", ("kind",), events)

    def _collect_stations(self, now: int) -> Iterator[Metric]:
        labels = ["station", "name", "latitude", "longitude", "simulated"]
        info = GaugeMetricFamily("sunsurge_station_info", "A station's place.", labels=labels)
        age = GaugeMetricFamily(
            "sunsurge_data_age_seconds", "Time since new readings arrived.", labels=["station"]
        )
        for key, task in list(self._tasks.items()):
            station = self._stations[key]
            place = [str(station.latitude), str(station.longitude)]
            info.add_metric([key, station.name or key, *place, str(station.simulated).lower()], 1)
            age.add_metric([key], (now - task.heard) / SECOND)
        alarms = CounterMetricFamily(
            "sunsurge_alarms", "Alarms fired.", labels=["station", "rule", "severity"]
        )
        for names, count in list(self._alarms.items()):
            alarms.add_metric(names, count)
        yield from (info, age, alarms)


def _column(samples: Samples, name: str) -> np.ndarray | None:
    return (
        getattr(samples, name, None)
        if name in ("gti", "gti_star", "k_star")
        else samples.extra.get(name)
    )


def _gauge(name: str, text: str, values: Iterable[tuple[tuple[str, ...], float | None]]) -> Metric:
    """A value that is undefined is left out."""
    family = GaugeMetricFamily(f"sunsurge_{name}", text, labels=["station", "sensor"])
    for labels, value in values:
        if value is not None and math.isfinite(value):
            family.add_metric(labels, float(value))
    return family


def _counter(
    name: str, text: str, more: tuple[str, ...], values: Iterable[tuple[tuple[str, ...], int]]
) -> Metric:
    family = CounterMetricFamily(f"sunsurge_{name}", text, labels=["station", "sensor", *more])
    for labels, value in values:
        family.add_metric(labels, value)
    return family
