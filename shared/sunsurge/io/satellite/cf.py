"""The CF conventions of a netCDF variable: where and when its pixels are, and what they hold.

A full-disk image has tens of millions of pixels, of which a network wants a few thousand. So
`gather` reads only those, and `unpack` scales only those.
"""

import datetime as dt
import re
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sunsurge.core.arrays import Floats, Singles
from sunsurge.core.errors import InputError
from sunsurge.core.times import from_datetime
from sunsurge.io.satellite.scene import CurvedGrid, Grid, Indices, RegularGrid, ScanGrid
from sunsurge.physics.geostationary import Geostationary

Variable: TypeAlias = Any
"""This is a `netCDF4.Variable` with its automatic masking and scaling turned off."""

_BAND_ROWS = 200
MAX_CURVED_PIXELS = 40_000_000

_METRES = {"m": 1.0, "metre": 1.0, "meter": 1.0, "metres": 1.0, "meters": 1.0, "km": 1000.0}
_NAMES = {
    "latitude": ("lat", "latitude", "degrees_north", "degree_north"),
    "longitude": ("lon", "longitude", "degrees_east", "degree_east"),
    "x": ("x", "nx", "projection_x_coordinate", "projection_x_angular_coordinate"),
    "y": ("y", "ny", "projection_y_coordinate", "projection_y_angular_coordinate"),
    "time": ("t", "time"),
}


def grid_of(variable: Variable, fallback: Geostationary | None) -> tuple[Grid, tuple[str, str]]:
    """Return a variable's grid, and the dimensions of its rows and columns.

    `fallback` is the satellite in the file's name, for crops that have lost their grid mapping.
    Raises `InputError` if the file describes no usable grid.
    """
    y, x = _find_coordinate(variable, "y", (1,)), _find_coordinate(variable, "x", (1,))
    latitude, longitude = (
        _find_coordinate(variable, name, (1, 2)) for name in ("latitude", "longitude")
    )
    mapped = latitude is not None and longitude is not None
    satellite = _projection(variable) or (None if mapped else fallback)
    if satellite is not None and y is not None and x is not None:
        grid = ScanGrid(_radians(y, satellite), _radians(x, satellite), satellite)
        return grid, (y.dimensions[0], x.dimensions[0])
    if (
        mapped
        and latitude.ndim == longitude.ndim == 1
        and latitude.dimensions != longitude.dimensions
    ):
        axes = latitude.dimensions[0], longitude.dimensions[0]
        return RegularGrid(_axis(latitude), _axis(longitude, period=360)), axes
    if mapped and latitude.ndim == 2 and latitude.dimensions == longitude.dimensions:
        if latitude.size > MAX_CURVED_PIXELS or min(latitude.shape) < 2:
            raise InputError(f"its grid must be from 2 x 2 to {MAX_CURVED_PIXELS:,} pixels")
        degrees = [unpack(axis, axis[...]) for axis in (latitude, longitude)]
        degrees[0][np.abs(degrees[0]) > 90] = np.nan
        return CurvedGrid(*degrees), latitude.dimensions
    raise InputError(
        f"{variable.name} has neither a geostationary grid mapping nor a grid of latitude and "
        "longitude. Add one of them to the file"
    )


def times_of(variable: Variable) -> tuple[list[int], str | None]:
    """Return the middle of each scan, and the dimension that runs through them, if any."""
    import netCDF4

    time = _find_coordinate(variable, "time", (0, 1))
    if time is None or "since" not in getattr(time, "units", ""):
        return _coverage_middle(variable), None
    bounds = time.group().variables.get(getattr(time, "bounds", None))
    numbers = _read_whole(time if bounds is None else bounds).reshape(time.size, -1).mean(1)
    if not np.isfinite(numbers).all():
        raise InputError(f"its variable {time.name} has missing times")
    moments = netCDF4.num2date(
        numbers, time.units, only_use_cftime_datetimes=False, only_use_python_datetimes=True
    )
    times = [from_datetime(moment.replace(tzinfo=dt.UTC)) for moment in np.asarray(moments)]
    return times, time.dimensions[0] if time.ndim else None


def gather(
    variable: Variable,
    axes: tuple[str, str],
    fixed: Mapping[str, int],
    rows: Indices,
    columns: Indices,
) -> NDArray[Any]:
    """Read stored values at pixels of the dimensions `axes`, with the others `fixed` or at 0.

    It reads the box around the wanted pixels in one band of chunks at a time. So no chunk is
    inflated twice, and the whole image is never in memory.
    """
    row_axis, column_axis = (variable.dimensions.index(name) for name in axes)
    chunks = variable.chunking()
    chunk_rows = chunks[row_axis] if isinstance(chunks, list) else 1
    if isinstance(chunks, list):
        variable.set_var_chunk_cache(size=0)
    bands = (rows // (chunk_rows * -(-_BAND_ROWS // chunk_rows))).astype(np.int16)
    order = np.argsort(bands, kind="stable")

    values = np.empty(len(rows), variable.dtype)
    for wanted in np.split(order, np.flatnonzero(np.diff(bands[order])) + 1):
        row, column = rows[wanted], columns[wanted]
        top, left = row.min(), column.min()
        key: list[int | slice] = [fixed.get(name, 0) for name in variable.dimensions]
        key[row_axis], key[column_axis] = slice(top, row.max() + 1), slice(left, column.max() + 1)
        box = variable[tuple(key)]
        values[wanted] = (box if row_axis < column_axis else box.T)[row - top, column - left]
    return values


def unpack(variable: Variable, stored: NDArray[Any]) -> Singles:
    """Convert stored values to physical ones, with NaN for fill and for what is out of range.

    Older GOES files keep unsigned integers in signed types, and say so with `_Unsigned`.
    """
    import netCDF4

    attributes = variable.__dict__
    unsigned = stored.dtype.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true"

    def as_stored(value: object) -> NDArray[Any]:
        array = np.asarray(value).astype(stored.dtype, copy=False)
        return array.view(stored.dtype.str.replace("i", "u")) if unsigned else array

    numbers = as_stored(stored)
    fill = attributes.get("_FillValue", netCDF4.default_fillvals[stored.dtype.str[1:]])
    missing = (numbers == as_stored(fill)) | ~np.isfinite(numbers)
    missing |= np.isin(numbers, as_stored(attributes.get("missing_value", [])))
    low, high = attributes.get("valid_range", map(attributes.get, ("valid_min", "valid_max")))
    if low is not None:
        missing |= numbers < as_stored(low)
    if high is not None:
        missing |= numbers > as_stored(high)
    values = numbers * attributes.get("scale_factor", 1.0) + attributes.get("add_offset", 0.0)
    return np.where(missing, np.nan, values).astype(np.float32)


def _coverage_middle(variable: Variable) -> list[int]:
    *_, root = _groups(variable)
    texts = [getattr(root, f"time_coverage_{edge}", None) for edge in ("start", "end")]
    edges = [dt.datetime.fromisoformat(text) for text in texts if text]
    instants = [from_datetime(edge.replace(tzinfo=edge.tzinfo or dt.UTC)) for edge in edges]
    return [sum(instants) // len(instants)] if instants else []


def _groups(variable: Variable) -> Iterator[Variable]:
    group = variable.group()
    while group is not None:
        yield group
        group = group.parent


def _find_coordinate(variable: Variable, role: str, ranks: tuple[int, ...]) -> Variable:
    """Find the coordinate that has this role, or None. Names count before units."""
    candidates = [
        candidate
        for group in _groups(variable)
        for candidate in group.variables.values()
        if candidate.ndim in ranks
        and (set(candidate.dimensions) <= set(variable.dimensions) or candidate.size == 1)
    ]
    for attribute in ("name", "standard_name", "units"):
        for candidate in candidates:
            if str(getattr(candidate, attribute, "")).lower() in _NAMES[role]:
                return candidate
    return None


def _projection(variable: Variable) -> Geostationary | None:
    """Read the file's geostationary grid mapping, if it has one.

    The longitude is that of the grid's origin. The satellite itself may stand 0.2 degrees off.
    """
    for mapping in (
        candidate for group in _groups(variable) for candidate in group.variables.values()
    ):
        if getattr(mapping, "grid_mapping_name", None) == "geostationary":
            major = float(getattr(mapping, "semi_major_axis", Geostationary.semi_major))
            flattening = float(getattr(mapping, "inverse_flattening", 298.2572221))
            minor = major * (1 - 1 / flattening) if flattening else major
            sweep = "x" if getattr(mapping, "fixed_angle_axis", "x") == "y" else "y"
            return Geostationary(
                float(mapping.longitude_of_projection_origin),
                float(mapping.perspective_point_height),
                major,
                float(getattr(mapping, "semi_minor_axis", minor)),
                getattr(mapping, "sweep_angle_axis", sweep),
            )
    return None


def _radians(coordinate: Variable, satellite: Geostationary) -> Floats:
    units = str(getattr(coordinate, "units", "")).lower()
    if units in _METRES:
        return _axis(coordinate) * _METRES[units] / satellite.height
    if not re.fullmatch(r"rad(ians?)?", units):
        raise InputError(f"the units of {coordinate.name} are {units!r}, not rad, m or km")
    return _axis(coordinate)


def _axis(coordinate: Variable, period: float | None = None) -> Floats:
    values = _read_whole(coordinate)
    steps = np.diff(np.unwrap(values, period=period) if period else values)
    if not (len(steps) and ((steps > 0).all() or (steps < 0).all())):
        raise InputError(f"{coordinate.name} must have two or more values that rise or fall")
    return values


def _read_whole(variable: Variable) -> Floats:
    """Read a small variable whole and in full precision."""
    variable.set_auto_maskandscale(True)
    return np.asarray(np.ma.filled(np.ma.asarray(variable[...], float), np.nan))
