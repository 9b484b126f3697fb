"""Sampling a scene: the cloud over and around each station, for all stations in one pass."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from sunsurge.config.site import Station
from sunsurge.core.arrays import Floats, Singles
from sunsurge.core.times import iso
from sunsurge.io.satellite.scene import KM_PER_DEGREE, Grid, Scene
from sunsurge.messages.atmosphere import THICK_COD, Cloud, Patch, cloud_class
from sunsurge.physics.geostationary import Geostationary

PATCH_CELLS = 11

_MAX_REACH = 20
"""At most this many pixels are read on each side of a station. A finer grid is thinned."""
_LEVEL_STEP_M = 250.0
_LEVELS = np.arange(18_000.0, 0.0, -_LEVEL_STEP_M)


def clouds_at_stations(
    scene: Scene,
    stations: Sequence[Station],
    radius_km: float,
    height: float | Scene | None = None,
) -> list[Cloud]:
    """Return a `Cloud` for each station that the scene sees, and nothing for the others.

    With a cloud `height` (metres above sea level, or an image of cloud tops), a station's pixel
    and neighbourhood move together to where the cloud above it is seen.
    """
    latitude = np.array([station.latitude for station in stations], float)
    longitude = np.array([station.longitude for station in stations], float)
    seen = scene.sees(latitude, longitude)
    if not seen.any():
        return []
    latitude, longitude, heights = _correct_parallax(scene, latitude[seen], longitude[seen], height)

    centre, per_km = _linearize(scene.grid, latitude, longitude)
    cell_km = 2 * radius_km / (PATCH_CELLS - 1)
    pixels = [_patch(centre, per_km, cell_km), _neighbourhood(centre, per_km, radius_km)]
    patches, around = np.hsplit(scene.at(*np.concatenate(pixels, axis=2)), [PATCH_CELLS**2])
    statistics = _statistics(around, size=np.isfinite(pixels[1][0]).sum(1))
    statistics |= {"cod": around[:, around.shape[1] // 2], "cloud_height_m": heights}
    columns = {name: _to_lists(column, 4) for name, column in statistics.items()}
    maps = _to_lists(patches.reshape(-1, PATCH_CELLS, PATCH_CELLS), 2)

    stamp = iso(scene.time).replace("-", "").replace(":", "")
    return [
        Cloud(
            id=f"{station.id}:{scene.source}:{stamp}",
            station=station.id,
            time=scene.time,
            cloud=cloud_class(columns["cod"][index]),
            radius_km=radius_km,
            source=scene.source,
            simulated=scene.simulated,
            patch=Patch(cell_km, maps[index]),
            **{name: column[index] for name, column in columns.items()},
        )
        for index, station in enumerate(compress(stations, seen))
    ]


def _correct_parallax(
    scene: Scene, latitude: Floats, longitude: Floats, height: float | Scene | None
) -> tuple[Floats, Floats, Floats]:
    """Return where to look for each station's cloud, and the height that this rests on."""
    if height is None or scene.satellite is None:
        return latitude, longitude, np.full_like(latitude, np.nan)
    if isinstance(height, Scene):
        heights = _height_overhead(height, scene.satellite, latitude, longitude)
    else:
        heights = np.full_like(latitude, height)
    return *scene.satellite.apparent(latitude, longitude, np.nan_to_num(heights)), heights


def _height_overhead(
    tops: Scene, satellite: Geostationary, latitude: Floats, longitude: Floats
) -> Floats:
    """Return the height of the highest cloud over each place, in metres, or NaN under none.

    The pixel at a place shows a cloud that stands nearer the satellite, so its height is not
    the one wanted. This comes down the place's vertical, and stops at the first level that the
    cloud top seen through it reaches.
    """
    verticals = np.repeat(latitude, len(_LEVELS)), np.repeat(longitude, len(_LEVELS))
    apparent = satellite.apparent(*verticals, np.tile(_LEVELS, len(latitude)))
    seen = tops.at(*tops.grid.locate(*apparent)).reshape(-1, len(_LEVELS))
    reached = seen >= _LEVELS - _LEVEL_STEP_M / 2
    return np.where(reached.any(1), _LEVELS[reached.argmax(1)], np.nan)


def _linearize(grid: Grid, latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
    """Return each station's position on the grid, and how far that moves for a kilometre.

    The axes are [row or column, station] and [east or north, row or column, station].
    """
    degree = 1 / KM_PER_DEGREE
    centre = np.array(grid.locate(latitude, longitude))
    east = grid.locate(latitude, longitude + degree / np.cos(np.radians(latitude)))
    north = grid.locate(latitude + degree, longitude)
    return centre, np.array([east, north]) - centre


def _patch(centre: Floats, per_km: Floats, cell_km: float) -> Singles:
    """Return the positions of a north-up map's cells, as [row or column, station, cell]."""
    km = (np.arange(PATCH_CELLS) - PATCH_CELLS // 2) * cell_km
    cells = np.array([np.tile(km, PATCH_CELLS), np.repeat(-km, PATCH_CELLS)])
    return np.asarray(centre[..., None] + per_km.transpose(1, 2, 0) @ cells, np.float32)


def _neighbourhood(centre: Floats, per_km: Floats, radius_km: float) -> Singles:
    """Return the pixels around each station, as [row or column, station, pixel].

    The station's own pixel is the middle one, and those beyond the radius are NaN.
    """
    reach = np.nan_to_num(radius_km * np.hypot(*per_km), posinf=0)
    stride = np.maximum(np.ceil(reach / _MAX_REACH), 1)
    down, across = np.rint(reach / stride).max(1)
    steps = np.mgrid[-down : down + 1, -across : across + 1].reshape(2, 1, -1).astype(np.float32)
    offsets = steps * stride[..., None].astype(np.float32)

    rows, columns = offsets + (np.rint(centre) - centre)[..., None].astype(np.float32)
    (a, c), (b, d) = per_km[..., None].astype(np.float32)
    # The distance in km comes from inverting `per_km`. Both sides are multiplied by its
    # determinant, so that nothing is divided.
    limit = radius_km * (a * d - b * c)
    inside = (d * rows - b * columns) ** 2 + (a * columns - c * rows) ** 2 <= limit**2
    inside[:, inside.shape[1] // 2] = True
    pixels = offsets + np.rint(centre)[..., None].astype(np.float32)
    return np.where(inside, pixels, np.float32(np.nan))


def _statistics(around: Singles, size: Floats) -> dict[str, Floats | Singles]:
    ranked = np.sort(around, axis=1)  # clear, then cloudy, then unknown
    known, clear = np.isfinite(ranked).sum(1), (ranked == 0).sum(1)
    station, top = np.arange(len(ranked)), np.maximum(known - 1, 0)
    # The median of the cloudy pixels is the mean of the two middle ones among them.
    middle = [np.minimum((clear + known - shift) // 2, top) for shift in (1, 0)]
    with np.errstate(invalid="ignore"):
        return {
            "cloud_fraction": (known - clear) / known,
            "thick_fraction": (ranked >= THICK_COD).sum(1) / known,
            "cod_median": ranked[station, middle].mean(0),
            "cod_max": ranked[station, top],
            "known_fraction": known / size,
        }


def _to_lists(values: Floats | Singles, digits: int) -> Any:
    """Convert an array to lists of rounded numbers, with None for NaN."""
    rounded = values.astype(float).round(digits).astype(object)
    rounded[np.isnan(values)] = None
    return rounded.tolist()
