"""A station: a place with sensors, the sources that read them, and perhaps a plant."""

import datetime as dt
from collections import Counter
from collections.abc import Iterable
from typing import Annotated

from msgspec import Meta

from sunsurge.config.files import Files
from sunsurge.config.plant import Plant
from sunsurge.config.section import Id, Section
from sunsurge.config.sensor import Sensor
from sunsurge.config.sources import Source, check_sources
from sunsurge.core.times import parse_zone


class Station(Section, frozen=True, kw_only=True):
    id: Id
    latitude: Annotated[float, Meta(ge=-90, le=90)]
    longitude: Annotated[float, Meta(ge=-180, le=180)]
    """Degrees, east positive."""
    altitude: Annotated[float, Meta(ge=-500, le=9000)] | None = None
    """Metres. Left out, it comes from pvlib's elevation map."""
    name: Annotated[str, Meta(max_length=200)] = ""
    timezone: str | None = None
    """The zone of files that state none, and the zone in which times are shown."""
    earliest: dt.date | None = None
    """The processor believes stamps from this day on, and no others. Left out, it judges them."""
    files: Files = Files()
    temp_air_column: str | None = None
    sensors: Annotated[tuple[Sensor, ...], Meta(min_length=1, max_length=256)]
    """The first is the station's main sensor."""
    sources: tuple[Source, ...] = ()
    plant: Plant | None = None

    def __post_init__(self) -> None:
        require_unique("sensors", (sensor.id for sensor in self.sensors))
        check_sources(self.sources, self.sensors)
        if self.timezone is not None:
            parse_zone(self.timezone)
        for sensor in self.sensors:
            others = {other.id for other in self.sensors} - {sensor.id}
            if sensor.reference is not None and sensor.reference not in others:
                raise ValueError(f"the `reference` of {sensor.id} must be another of its sensors")
        if self.plant and self.plant.sensor not in (None, *(each.id for each in self.sensors)):
            raise ValueError(f"`plant.sensor` names {self.plant.sensor}, which is not a sensor")

    @property
    def simulated(self) -> bool:
        return any(source.simulated for source in self.sources)

    def sensor(self, sensor_id: str) -> Sensor:
        return {sensor.id: sensor for sensor in self.sensors}[sensor_id]


def require_unique(what: str, ids: Iterable[str]) -> None:
    """Ids become folder names, so two that differ only in case count as the same."""
    for name, count in Counter(each.lower() for each in ids).items():
        if count > 1:
            raise ValueError(f"{count} {what} have the `id` {name}; give each its own")
