"""The stations' metrics, made from their tallies a few at a time."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeAlias, cast

from prometheus_client.core import Metric, Sample

from sunsurge.core.times import SECOND
from sunsurge_services.processor.tally import SensorTally, StationTally

_Series: TypeAlias = Iterable[tuple[dict[str, str], float]]

_LATEST = {
    "gti": ("gti_watts_per_m2", "Measured irradiance in the sensor's plane."),
    "gti_star": ("gti_star_watts_per_m2", "Live clear-sky irradiance, GTI*."),
    "k_star": ("k_star", "GTI / GTI*."),
    "ape": ("ape_ev", "Average photon energy over 350-1050 nm."),
    "risk": ("overirradiance_risk", "Probability of an OI event in the next ten minutes."),
    "quality": ("sensor_quality", "The newest sample's quality flag; 0 is good."),
    "temp_air": ("air_temperature_celsius", "Air temperature."),
    "temp_cell": ("plant_cell_temperature_celsius", "Estimated cell temperature."),
    "string_current": ("plant_string_current_amperes", "Estimated current of one string."),
    "input_current": ("plant_input_current_amperes", "Estimated current into the inverter."),
    "dc_power": ("plant_dc_power_watts", "Estimated DC power at one inverter."),
    "ac_power": ("plant_ac_power_watts", "Estimated AC power of one inverter."),
    "clipped_power": ("plant_clipped_power_watts", "Estimated power lost to clipping."),
    "fuse_load": ("plant_fuse_load_ratio", "Estimated fuse heating, as a multiple of its rating."),
}
_PEAKS = {
    "gti": "gti_peak_watts_per_m2",
    "k_star": "k_star_peak",
    "string_current": "plant_string_current_peak_amperes",
    "input_current": "plant_input_current_peak_amperes",
    "fuse_load": "plant_fuse_load_peak_ratio",
}
_LIMITS = {
    "input_current": ("plant_input_current_limit_amperes", "Where inverter_overcurrent fires."),
    "fuse_load": ("plant_fuse_load_limit_ratio", "Where fuse_stress fires."),
    "ac_power": ("plant_ac_power_limit_watts", "The inverter's rating."),
    "data_age": ("data_age_limit_seconds", "Where station_silent fires."),
}

_BURST = 100
_REST_SECONDS = 0.001


def families(stations: Sequence[StationTally], now: int) -> Iterator[Metric]:
    """Each family's `samples` is an iterator, to be read once."""
    yield from _of_stations(stations, now)
    yield from _of_sensors([each for station in stations for each in station.sensors.values()], now)


def _of_stations(stations: Sequence[StationTally], now: int) -> Iterator[Metric]:
    yield _family("station_info", "A station's place.", ((each.info, 1) for each in stations))
    ages = ((each.labels, (now - each.task.heard) / SECOND) for each in stations)
    yield _family("data_age_seconds", "Time since new readings arrived.", ages)
    for key, (name, text) in _LIMITS.items():
        limits = [(each.labels, each.limits[key]) for each in stations if key in each.limits]
        yield _family(name, text, limits)
    alarms = (
        (each.labels | {"rule": rule}, count)
        for each in stations
        for rule, count in each.alarms.copy().items()
    )
    yield _family("alarms_total", "Alarms fired.", alarms)


def _of_sensors(sensors: Sequence[SensorTally], now: int) -> Iterator[Metric]:
    def series(read: Callable[[SensorTally, str, int], float], column: str) -> _Series:
        return ((each.labels, read(each, column, now)) for each in sensors)

    for column, (name, text) in _LATEST.items():
        yield _family(name, text, series(SensorTally.latest, column))
    for column, name in _PEAKS.items():
        text = f"The highest good {column} of the last minute or two."
        yield _family(name, text, series(SensorTally.peak, column))
    ages = (
        (each.labels, (now - each.newest.time.item()) / SECOND)
        for each in sensors
        if each.newest is not None
    )
    yield _family("reading_age_seconds", "Time since the stamp of the newest reading.", ages)
    samples = ((each.labels, each.samples) for each in sensors)
    yield _family("samples_total", "Samples processed.", samples)
    late = ((each.labels, each.late) for each in sensors)
    yield _family("late_samples_total", "Late or repeated samples.", late)
    events = (
        (each.labels | {"kind": kind}, count)
        for each in sensors
        for kind, count in each.events.items()
    )
    yield _family("events_total", "Events opened.", events)


def _family(name: str, text: str, series: _Series) -> Metric:
    name = f"sunsurge_{name}"
    kind = "counter" if name.endswith("_total") else "gauge"
    family = Metric(name.removesuffix("_total"), text, kind)
    family.samples = cast(list[Sample], _paced(name, series))
    return family


def _paced(name: str, series: _Series) -> Iterator[Sample]:
    """A value that is undefined is left out.

    A thread that never rests costs the processor's a 5 ms wait for the interpreter after each
    of its system calls. So the samples are made as they are written out, with rests between.
    """
    for count, (labels, value) in enumerate(series, 1):
        if math.isfinite(value):
            yield Sample(name, labels, value)
        if count % _BURST == 0:
            time.sleep(_REST_SECONDS)
