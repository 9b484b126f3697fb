"""The stations and how they are doing."""

from collections import Counter
from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import Field

from sunsurge.config.site import Sensor, Station
from sunsurge.core.times import SECOND
from sunsurge.stages.alarms.rules import plant_sensor
from sunsurge.store.samples import extent
from sunsurge.store.selection import zone_of
from sunsurge.store.status import State, Status, read_status
from sunsurge_services.console.api.models import Alarm, Instant, Model, Number, Page, Reading
from sunsurge_services.console.api.parameters import Parameters, Text
from sunsurge_services.console.backend import AppBackend, find_station

router = APIRouter(tags=["Stations"])


class Place(Model):
    id: str
    name: str
    zone: str
    """An IANA name, `UTC`, or an offset such as `UTC-05:00`."""
    simulated: bool


class StationStatus(Place):
    state: State
    """Of the main sensor's newest sample, unless the station is silent or has left the config."""
    latest: Reading | None
    """The main sensor's newest sample, with its provisional values."""
    risk: Number
    """The chance of overirradiance in the next ten minutes."""
    age_s: Number
    """Since a new sample last arrived."""
    alarms: list[Alarm]
    """Those that are firing."""


class StationPage(Page[StationStatus]):
    states: dict[State, int]
    """How many stations of the whole network are in each state."""
    firing: int
    """How many alarms are, in the whole network."""


class SensorDetail(Model):
    id: str
    kind: str
    step_s: float
    plane: str
    tilt: float
    azimuth: float | None
    first: Instant | None
    last: Instant | None
    latest: Reading | None


class Limits(Model):
    eoi_irradiance: float
    oi_k_star: float
    cloudy_k_star: float
    fuse_load: float | None
    """The multiple of a fuse's derated rating at which `fuse_stress` fires."""
    input_current: float | None
    """The inverter's limit, in A."""


class StationDetail(StationStatus):
    latitude: float
    longitude: float
    altitude: float | None
    sensors: list[SensorDetail]
    """The main sensor first."""
    plant_sensor: str | None
    limits: Limits


class StationQuery(Parameters):
    search: Text = ""
    """Part of an id or a name."""
    limit: Annotated[int, Field(ge=1, le=5000)] = 100
    after: Annotated[int, Field(ge=0)] = 0
    """The `next` of the page before."""


@router.get("/stations", summary="Every station's state, with the worst first")
def stations(backend: AppBackend, query: Annotated[StationQuery, Query()]) -> StationPage:
    statuses, now, search = backend.status(), backend.context.clock(), query.search.casefold()
    found = [
        status
        for status in statuses
        if search in f"{status.station.id}\n{status.station.name}".casefold()
    ]
    stop = query.after + query.limit
    return StationPage(
        items=[StationStatus(**_status(status, now)) for status in found[query.after : stop]],
        next=str(stop) if stop < len(found) else None,
        states=Counter(status.state for status in statuses),
        firing=sum(len(status.alarms) for status in statuses),
    )


@router.get("/stations/{station}", summary="One station, with its sensors and limits")
def station(backend: AppBackend, station: str) -> StationDetail:
    now = backend.context.clock()
    with backend.open() as archive:
        found = find_station(archive, station)
        (status,) = read_status(archive, backend.context.network, now, station)
        analysis = archive.settings(station).analysis
        spans = [extent(archive, station, sensor.id) for sensor in found.sensors]
    plant = found.plant
    return StationDetail(
        **_status(status, now),
        latitude=found.latitude,
        longitude=found.longitude,
        altitude=found.altitude,
        sensors=[_sensor(status, *pair) for pair in zip(found.sensors, spans, strict=True)],
        plant_sensor=plant_sensor(found).id if plant else None,
        limits=Limits(
            eoi_irradiance=analysis.detection.eoi_irradiance,
            oi_k_star=analysis.detection.oi_k_star,
            cloudy_k_star=analysis.detection.cloudy_k_star,
            fuse_load=analysis.rules.fuse_stress.above if plant and plant.fuse else None,
            input_current=plant.max_input_current if plant else None,
        ),
    )


def places(stations: list[Station]) -> dict[str, Place]:
    return {station.id: Place(**_place(station)) for station in stations}


def _place(station: Station) -> dict[str, Any]:
    return {
        "id": station.id,
        "name": station.name or station.id,
        "zone": str(zone_of(station)),
        "simulated": station.simulated,
    }


def _status(status: Status, now: int) -> dict[str, Any]:
    latest = status.latest.get(status.station.sensors[0].id)
    return _place(status.station) | {
        "state": status.state,
        "latest": latest and Reading.model_validate(latest._asdict()),
        "risk": latest and latest.risk,
        "age_s": status.arrived and max(0, now - status.arrived) / SECOND,
        "alarms": [Alarm.of(alarm) for alarm in status.alarms],
    }


def _sensor(status: Status, sensor: Sensor, span: tuple[int, int] | None) -> SensorDetail:
    latest = status.latest.get(sensor.id)
    fields = {name: getattr(sensor, name) for name in ("id", "kind", "plane", "tilt", "azimuth")}
    fields |= {"first": span and span[0], "last": span and span[1], "step_s": sensor.step}
    return SensorDetail.model_validate(fields | {"latest": latest and latest._asdict()})
