"""The settings that a result rests on, under their names in the config. None is an address."""

from collections.abc import Iterator

import msgspec
from msgspec.structs import asdict

from sunsurge.config.network import Network
from sunsurge.config.site import Sensor, Station, altitude_of

_OF_STATION = ("id", "latitude", "longitude", "altitude", "timezone", "temp_air_column", "files")
_OF_SCENES = ("variable", "log10", "radius_km", "cloud_height", "satellite_longitude")
_OF_TRACKER = ("max_angle", "backtrack", "gcr")


def settings_used(network: Network) -> dict[str, dict[str, str]]:
    """By table, with defaults filled in. What plays no part is left out."""
    station = network.stations[0]
    place = asdict(station) | {"altitude": altitude_of(station)}
    tables: dict[str, dict[str, object]] = {"station": {key: place[key] for key in _OF_STATION}}
    tables |= {f"sensor {each.id}": _sensor(station, each) for each in station.sensors}
    tables |= {"detection": asdict(network.detection), "days": asdict(network.days)}
    if any(sensor.kind == "spectral" for sensor in station.sensors):
        tables["spectrum"] = asdict(network.spectrum)
    if len(station.sensors) > 1:
        tables["instruments"] = asdict(network.instruments)
    if station.plant:
        tables["plant"] = asdict(station.plant)
        tables["rules"] = {"fuse_stress.above": network.rules.fuse_stress.above}
    if network.satellite:
        tables["satellite"] = {key: getattr(network.satellite, key) for key in _OF_SCENES}
    return {name: dict(_flat(table)) for name, table in tables.items()}


def _sensor(station: Station, sensor: Sensor) -> dict[str, object]:
    table = asdict(sensor) | {"azimuth": station.mount(sensor).azimuth}
    unused = {"id"}
    if sensor.plane != "single-axis":
        unused.update(_OF_TRACKER)
    if sensor.plane.endswith("normal"):
        unused.update(("tilt", "azimuth"))
    if sensor.kind != "spectral":
        unused.add("extrapolation")
    return {key: value for key, value in table.items() if key not in unused}


def _flat(table: dict[str, object], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, msgspec.Struct):
            yield from _flat(asdict(value), f"{prefix}{key}.")
        elif isinstance(value, bool):
            yield prefix + key, str(value).lower()
        elif value is not None:
            yield prefix + key, f"{value:.10g}" if isinstance(value, float) else str(value)
