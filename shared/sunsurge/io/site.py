"""A station made from a file's header and the user's options, where there is no config."""

import re
import unicodedata
from pathlib import Path
from typing import Any, TypeVar

from sunsurge.config.loading import convert
from sunsurge.config.sensor import TEMP_AIR, Label, Plane
from sunsurge.config.station import Station
from sunsurge.core.errors import InputError
from sunsurge.core.times import DAY, parse_zone
from sunsurge.io.columns import is_peak, main_column, meaning, require_column
from sunsurge.io.file import File
from sunsurge.io.layout import Column, Header, Layout
from sunsurge.io.options import SiteOptions
from sunsurge.io.units import find_unit, parse_unit

T = TypeVar("T")

_RANGES = {
    "lat": (-90, 90, "degrees, north positive"),
    "lon": (-180, 180, "degrees, east positive"),
    "altitude": (-500, 9000, "metres above sea level"),
    "tilt": (0, 180, "degrees from horizontal"),
    "azimuth": (0, 360, "degrees clockwise from north"),
    "sensitivity": (1e-12, 1e12, "the signal that one W/m2 gives"),
}
_PLANES: dict[str | None, Plane] = {"dni": "direct-normal", "gni": "global-normal"}


def check_options(options: SiteOptions) -> None:
    for name, (low, high, what) in _RANGES.items():
        value = getattr(options, name)
        if value is not None and not low <= value <= high:
            raise InputError(f"--{name} {value:g} is impossible. Give {what}: {low:g} to {high:g}.")
    if options.tz is not None:
        parse_zone(options.tz)
    if options.unit is not None:
        parse_unit(options.unit)


def chosen_column(layout: Layout, options: SiteOptions) -> Column | None:
    """None stands for the file's spectrum."""
    if options.column is not None:
        return require_column(layout.columns, options.column)
    if layout.wavelength is not None:
        return None
    return main_column(layout.columns, direct=options.plane == "direct-normal")


def station_of(file: File, options: SiteOptions) -> Station:
    """The sensor's step and label are left for `label_of` and the data to settle."""
    header, column = file.layout.header, chosen_column(file.layout, options)
    latitude, longitude = first(options.lat, header.latitude), first(options.lon, header.longitude)
    if latitude is None or longitude is None:
        raise InputError(
            "It does not state where the station is. Add --lat and --lon, in degrees, "
            "north and east positive."
        )
    name = header.name or Path(file.name).name.partition(".")[0]
    station = {
        "id": to_id(name) or "station",
        "name": (header.name or "")[:200],
        "latitude": latitude,
        "longitude": longitude,
        "altitude": first(options.altitude, header.altitude),
        "timezone": options.tz or header.zone,
        "files": {key: getattr(options.files, key) for key in options.files.__struct_fields__},
        "sensors": [_sensor(file.layout, column, options)],
    }
    return convert(station, Station)


def label_of(header: Header, column: Column | None, options: SiteOptions, step: int) -> Label:
    """A day is stamped with its start, and an interval's energy with its end, unless stated."""
    if stated := options.label or (column and column.label) or header.label:
        return stated
    if step >= DAY:
        return "start"
    unit = find_unit(options.unit or (column.title if column else ""))
    return "end" if unit and unit.energy else "instant"


def first(given: T | None, stated: T | None) -> T | None:
    return stated if given is None else given


def to_id(name: str) -> str:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return re.sub(r"[^a-z0-9_]+", "-", plain.lower())[:64].strip("-_")


def _sensor(layout: Layout, column: Column | None, options: SiteOptions) -> dict[str, Any]:
    header = layout.header
    named = _PLANES.get(meaning(column)) if column and options.tilt is None else None
    sensor = {
        "id": "spectrum",
        "kind": "spectral",
        "step": 1,
        "plane": options.plane or header.plane or named or "fixed",
        "tilt": first(options.tilt, header.tilt) or 0,
        "azimuth": first(options.azimuth, header.azimuth),
        "sensitivity": options.sensitivity,
        "extrapolation": options.extrapolation or "thesis",
    }
    if column is None:
        return sensor
    name = _short_id(column)
    if any(_short_id(each) == name for each in layout.columns if each is not column):
        name = f"{name[:56]}-{column.place + 1}".lstrip("-")
    return sensor | {
        "id": name if name not in ("", TEMP_AIR) else "gti",
        "kind": "broadband",
        "column": layout.name_of(column),
        "statistic": "max" if is_peak(column) else "mean",
    }


def _short_id(column: Column) -> str:
    return to_id(re.sub(r"\s[(\[].*", "", column.name))
