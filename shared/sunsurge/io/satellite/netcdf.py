"""The scenes in a netCDF file: a GOES granule, a crop of one, or any CF grid."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sunsurge.config.analysis import Satellite
from sunsurge.core.arrays import Singles
from sunsurge.core.errors import InputError
from sunsurge.io.satellite import goes
from sunsurge.io.satellite.cf import Variable, gather, grid_of, times_of, unpack
from sunsurge.io.satellite.goes import layout_of
from sunsurge.io.satellite.scene import Indices, ScanGrid, Scene
from sunsurge.physics.geostationary import Geostationary

_DEPTH = ("atmosphere_optical_thickness_due_to_cloud", "cod", "cot", "cmic_cot", "cldopd", "clot")
_HEIGHT = ("geopotential_height_at_cloud_top", "cloud_top_altitude", "ht")


class OtherProductError(InputError):
    """A sound file that holds something else."""


@contextlib.contextmanager
def depth_scenes(path: Path, settings: Satellite) -> Iterator[list[Scene]]:
    """Scenes of cloud optical depth, in which 0 is clear. They can be read while this is open."""
    with _opened(path) as dataset:
        variable = _choose(dataset, settings.variable, _DEPTH, "cloud optical depth")
        scenes = _scenes(path, variable, settings.satellite_longitude)
        described = f"{getattr(variable, 'long_name', '')} {getattr(variable, 'units', '')}"
        log10 = settings.log10 or "log10" in described.lower()
        yield [_as_depth(scene, log10) for scene in scenes]


@contextlib.contextmanager
def height_scene(path: Path) -> Iterator[Scene]:
    """Cloud-top height in metres, from a GOES ACHA file."""
    with _opened(path) as dataset:
        yield _scenes(path, _choose(dataset, None, _HEIGHT, "cloud-top height"), None)[0]


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Variable]:
    import netCDF4

    size = path.stat().st_size
    try:
        with netCDF4.Dataset(path.absolute()) as dataset:
            dataset.set_auto_maskandscale(False)
            # The library reads the lost end of a classic file as zeros, which would be clear sky.
            if dataset.data_model.startswith("NETCDF3") and size < _classic_size(dataset):
                raise OSError("it is cut short")
            yield dataset
    except InputError as error:
        raise type(error)(f"{path}: {str(error).rstrip('.')}.") from None
    except (OSError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path} is not a whole netCDF file ({reason}). Fetch it again, or unzip it."
        ) from None
    except (AttributeError, LookupError, OverflowError, TypeError, ValueError) as error:
        raise InputError(f"{path} does not follow the CF conventions ({error}).") from None


def _classic_size(dataset: Variable) -> int:
    """A lower bound: the data, and the least that the header can take."""
    variables = dataset.variables.values()
    attributes = [pair for each in (dataset, *variables) for pair in each.__dict__.items()]
    header = sum(
        12 + len(name) + (len(value) if isinstance(value, str) else np.asarray(value).nbytes)
        for name, value in attributes
    )
    return int(header + sum(28 + each.size * each.dtype.itemsize for each in variables))


def _images(group: Variable) -> Iterator[Variable]:
    yield from (each for each in group.variables.values() if each.ndim >= 2)
    for child in group.groups.values():
        yield from _images(child)


def _choose(dataset: Variable, name: str | None, known: tuple[str, ...], what: str) -> Variable:
    images = list(_images(dataset))
    if name is not None:
        found = [each for each in images if each.name == name]
    else:
        found = [each for each in images if each.name.lower() in known] or [
            each for each in images if getattr(each, "standard_name", None) in known
        ]
    if len(found) == 1:
        return found[0]
    names = ", ".join(each.name for each in (found or images)[:20]) or "none"
    problem = f"has {len(found) or 'no'} image{'s' * bool(found)} of {name or what}"
    error = InputError if found else OtherProductError
    raise error(f"it {problem}. Give another file, or set `variable` to one of: {names}")


def _scenes(path: Path, variable: Variable, satellite_longitude: float | None) -> list[Scene]:
    granule = goes.Granule.parse(path.name)
    named = granule.satellite.view if granule else None
    grid, axes = grid_of(variable, named)
    given = None if satellite_longitude is None else Geostationary(satellite_longitude)
    times, time_axis = times_of(variable)
    if not times and granule is None:
        raise InputError("it has no time. Add a CF time variable, or `time_coverage_start`")
    for name, length in zip(variable.dimensions, variable.shape, strict=True):
        if length != 1 and name not in (*axes, time_axis):
            raise InputError(f"{variable.name} has {length} layers along {name}. Keep one of them")

    flags, layout = None, None
    for each in variable.group().variables.values():
        if each.dimensions == variable.dimensions and layout is None:
            flags, layout = each, layout_of(each.name, str(getattr(each, "flag_meanings", "")))

    def read(index: int, rows: Indices, columns: Indices) -> Singles:
        where = axes, {time_axis or "": index}, rows, columns
        values = unpack(variable, gather(variable, *where))
        return layout(values, gather(flags, *where).astype(np.int64)) if layout else values

    return [
        Scene(
            time=time,
            source=f"G{granule.satellite.number}-{granule.product}" if granule else variable.name,
            grid=grid,
            read=functools.partial(read, index),
            satellite=grid.satellite if isinstance(grid, ScanGrid) else given or named,
        )
        for index, time in enumerate([granule.middle] if granule and not times else times)
    ]


def _as_depth(scene: Scene, log10: bool) -> Scene:
    def read(rows: Indices, columns: Indices) -> Singles:
        with np.errstate(over="ignore"):
            cod = 10 ** scene.read(rows, columns) if log10 else scene.read(rows, columns)
        # Products mark gaps with numbers such as -1 or 9999, and do not always declare them.
        return np.where((cod >= 0) & (cod < 999), cod, np.nan).astype(np.float32)

    return dataclasses.replace(scene, read=read)
