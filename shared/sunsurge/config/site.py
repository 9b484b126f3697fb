"""What stands at a site: a station, its sensors and files, and the PV plant beside it."""

import datetime as dt
from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta

from sunsurge.config.section import Id, Positive, Section
from sunsurge.config.sources import Source
from sunsurge.core.channels import TEMP_AIR
from sunsurge.core.times import SECOND, parse_zone
from sunsurge.physics.mount import Mount, Plane, lookup_altitude

DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]
Label: TypeAlias = Literal["start", "end", "instant"]
Amperes: TypeAlias = Annotated[float, Meta(ge=0.01, le=1e5)]
Count: TypeAlias = Annotated[int, Meta(ge=1, le=100_000)]
TimeConstant: TypeAlias = Annotated[float, Meta(ge=0.1, le=86400)]
CecName: TypeAlias = Annotated[str, Meta(min_length=1, max_length=200)]


class Sensor(Section, frozen=True, kw_only=True):
    """An irradiance sensor: where it points and what its numbers mean."""

    id: Id
    step: Annotated[float, Meta(ge=0.001, le=86400)]
    """Readings come this many seconds apart."""
    kind: Literal["broadband", "spectral"] = "broadband"
    plane: Plane = "fixed"
    tilt: Annotated[float, Meta(ge=0, le=180)] = 0.0
    """The sensor, or a tracker's axis, is tilted this many degrees from horizontal."""
    azimuth: Annotated[float, Meta(ge=0, le=360)] | None = None
    """It is in degrees clockwise from north. If it is left out, the sensor faces the equator."""
    max_angle: Annotated[float, Meta(gt=0, le=90)] = 90.0
    """A single-axis tracker turns at most this many degrees to either side."""
    backtrack: bool = True
    gcr: Annotated[float, Meta(gt=0, le=1)] = 2 / 7
    """A backtracking tracker's ground coverage ratio is its rows' width over their spacing."""
    label: Label = "instant"
    """This says which moment of its averaging interval a reading is stamped with."""
    statistic: Literal["mean", "max"] = "mean"
    """A `max` is the interval's peak: it can show an EOI, and takes no part in a fit."""
    ceiling: Positive | None = None
    """This is the highest value that the logger can record, in W/m2."""
    trusted: bool = True
    """False flags every sample as suspect, as for a sensor under repair."""
    column: str | None = None
    """This is the sensor's column in a file. If it is left out, the id is used."""
    sensitivity: Positive | None = None
    """Readers divide the raw signal by this signal per W/m2, so frames are always in W/m2."""
    extrapolation: Literal["thesis", "atmosphere"] = "thesis"
    """This chooses how a spectral sensor's 350-1050 nm is extended to the whole spectrum."""
    reference: Id | None = None
    """This names another sensor of the station, against which this one is watched for soiling."""

    def __post_init__(self) -> None:
        if self.id == TEMP_AIR:
            raise ValueError(f"`{TEMP_AIR}` is the air temperature's channel; choose another id")

    @property
    def step_ms(self) -> int:
        return round(self.step * SECOND)

    @property
    def to_middle(self) -> int:
        """The milliseconds from a reading's stamp to the middle of its interval."""
        half = self.step_ms // 2
        return {"start": half, "end": -half, "instant": 0}[self.label]

    @property
    def longest_step(self) -> int:
        """Readings that are more milliseconds apart than this have a gap between them."""
        return self.step_ms * 3 // 2


class Files(Section, frozen=True, kw_only=True):
    """How a station's files are read, where their content leaves it open."""

    time_column: str | None = None
    date_order: DateOrder | None = None
    """This says how to read a date such as 01/02/2024 when no other date settles it."""
    unit: str | None = None
    """The sensors' columns are in this unit, such as kW/m2 or W/m2/um, whatever the header says."""
    sheet: str | None = None
    """If it is left out, the first sheet of a workbook that holds a table is read."""


class Module(Section, frozen=True, kw_only=True):
    """A PV module's datasheet values, at 1000 W/m2 and 25 C."""

    power: Annotated[float, Meta(ge=1, le=2000)]
    """The rated power is in W."""
    isc: Amperes
    """This is the short-circuit current."""
    imp: Amperes
    """This is the current at maximum power."""
    current_coefficient: Annotated[float, Meta(ge=-0.2, le=0.6)] = 0.05
    """Current changes by this many percent for each kelvin."""
    power_coefficient: Annotated[float, Meta(ge=-0.8, le=-0.05)] = -0.4
    """Power changes by this many percent for each kelvin."""
    noct: Annotated[float, Meta(ge=25, le=70)] = 45.0
    """The cells reach this temperature, in C, at 800 W/m2 in air at 20 C."""

    def __post_init__(self) -> None:
        if self.imp > self.isc:
            raise ValueError("`imp` cannot be over `isc`; they may be swapped")


class Inverter(Section, frozen=True, kw_only=True):
    """An inverter, modelled with a constant efficiency."""

    power: Positive
    """The inverter delivers at most this AC power, in W."""
    efficiency: Annotated[float, Meta(ge=0.5, le=1)] = 0.96


class Fuse(Section, frozen=True, kw_only=True):
    """The fuse of one string. `physics.fuse.fuse_load` has its equation."""

    rating: Amperes
    box_rise: Annotated[float, Meta(ge=0, le=60)] = 20.0
    """The fuse's box is this many kelvins hotter than the air."""
    time_constant: TimeConstant = 180.0
    """The fuse warms and cools with this time constant, in seconds."""
    limit_temperature: Annotated[float, Meta(ge=100, le=1000)] = 150.0
    """At this box temperature, in C, derating would leave no current."""


class Plant(Section, frozen=True, kw_only=True):
    """A PV plant beside a station, described by one inverter and its strings."""

    sensor: Id | None = None
    """This sensor lies in the modules' plane. If it is left out, the station's first is used."""
    module: Module | CecName
    modules_per_string: Count
    strings: Count = 1
    """This many strings feed one inverter."""
    inverter: Inverter | CecName | None = None
    dc_ac_ratio: Annotated[float, Meta(ge=0.2, le=5)] | None = None
    """The modules' rated power over the inverter's can be given instead of `inverter`."""
    max_input_current: Amperes | None = None
    """This is the inverter's limit for all its strings together."""
    fuse: Fuse | None = None
    losses: Annotated[float, Meta(ge=0, le=0.5)] = 0.03
    """This fraction of DC power is lost to wiring and mismatch."""
    cell_time_constant: TimeConstant = 420.0
    """The cells warm and cool with this time constant, in seconds."""
    assumed_temp_air: Annotated[float, Meta(ge=-60, le=60)] = 25.0
    """This temperature, in C, stands in while the station gives none."""
    clipping_lowers_current: bool = False
    """If it is true, the fuses may count on a clipping inverter to draw less current."""
    area: Annotated[float, Meta(ge=1, le=1e8)] | None = None
    """The inverter's light is averaged over this ground, in m2. If it is left out, it is not."""
    cloud_speed: Annotated[float, Meta(ge=0.5, le=60)] = 10.0
    """Shadows cross the `area` at this speed, in m/s."""

    def __post_init__(self) -> None:
        if self.inverter is not None and self.dc_ac_ratio is not None:
            raise ValueError("give `inverter` or `dc_ac_ratio`, not both")


class Station(Section, frozen=True, kw_only=True):
    """A place with sensors, the sources that read them, and perhaps a plant."""

    id: Id
    latitude: Annotated[float, Meta(ge=-90, le=90)]
    longitude: Annotated[float, Meta(ge=-180, le=180)]
    """Latitude and longitude are in degrees, with north and east positive."""
    altitude: Annotated[float, Meta(ge=-500, le=9000)] | None = None
    """It is in metres above sea level. If it is left out, it comes from pvlib's map."""
    name: Annotated[str, Meta(max_length=200)] = ""
    timezone: str | None = None
    """Files that state no zone are read in this one, and times are shown in it."""
    earliest: dt.date | None = None
    """The processor accepts stamps from this day on, and rejects older ones. If it is left out, the
    processor judges for itself whether an old stamp is plausible."""
    files: Files = Files()
    temp_air_column: str | None = None
    sensors: Annotated[tuple[Sensor, ...], Meta(min_length=1, max_length=256)]
    """The first is the station's main sensor."""
    sources: tuple[Source, ...] = ()
    plant: Plant | None = None

    def __post_init__(self) -> None:
        require_unique("sensors", (sensor.id for sensor in self.sensors))
        self._check_sources()
        if self.timezone is not None:
            parse_zone(self.timezone)
        for sensor in self.sensors:
            others = {other.id for other in self.sensors} - {sensor.id}
            if sensor.reference is not None and sensor.reference not in others:
                raise ValueError(f"the `reference` of {sensor.id} must be another of its sensors")
        if self.plant and self.plant.sensor not in (None, *(sensor.id for sensor in self.sensors)):
            raise ValueError(f"`plant.sensor` names {self.plant.sensor}, which is not a sensor")

    @property
    def simulated(self) -> bool:
        return any(source.simulated for source in self.sources)

    def sensor(self, sensor_id: str) -> Sensor:
        """Return the sensor that has this id. Raises `KeyError` if there is none."""
        return {sensor.id: sensor for sensor in self.sensors}[sensor_id]

    def mount(self, sensor: Sensor) -> Mount:
        """Return the place and plane of a sensor, with the altitude and azimuth filled in."""
        toward_equator = 180.0 if self.latitude >= 0 else 0.0
        return Mount(
            self.latitude,
            self.longitude,
            altitude_of(self),
            sensor.plane,
            sensor.tilt,
            toward_equator if sensor.azimuth is None else sensor.azimuth,
            sensor.max_angle,
            sensor.backtrack,
            sensor.gcr,
        )

    def _check_sources(self) -> None:
        """Raise `ValueError` unless each source can read its sensors, and no other reads them."""
        by_id, taken = {sensor.id: sensor for sensor in self.sensors}, set()
        for source in self.sources:
            for channel in source.channels or by_id:
                if channel in taken:
                    raise ValueError(f"two sources read {channel}; list the `sensors` of each")
                taken.add(channel)
                if channel in by_id:
                    _require_readable(by_id[channel], source)
                elif channel != TEMP_AIR:
                    known = ", ".join([*by_id, TEMP_AIR])
                    raise ValueError(f"a source reads {channel}, which is not one of: {known}")


def altitude_of(station: Station) -> float:
    """Return the station's altitude in metres, from pvlib's map if the config gives none."""
    if station.altitude is not None:
        return station.altitude
    return lookup_altitude(station.latitude, station.longitude)


def require_unique(what: str, ids: Iterable[str]) -> None:
    """Raise `ValueError` for a repeated id. Ids become folder names, so case does not count."""
    for name, count in Counter(map(str.lower, ids)).items():
        if count > 1:
            raise ValueError(f"{count} {what} have the `id` {name}; give each its own")


def _require_readable(sensor: Sensor, source: Source) -> None:
    if sensor.kind == "spectral" and not source.reads_spectra:
        raise ValueError(f"{sensor.id} is spectral, so its source must be a file")
    if sensor.step < source.shortest_step:
        raise ValueError(
            f"{sensor.id} is polled, so its `step` must be {source.shortest_step} or more"
        )
