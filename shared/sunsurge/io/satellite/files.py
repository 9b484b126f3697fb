"""Reading files and folders of scenes into the clouds that each station had overhead."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from sunsurge.config.analysis import Satellite
from sunsurge.config.site import Station
from sunsurge.core.errors import InputError
from sunsurge.io.satellite.goes import Granule
from sunsurge.io.satellite.netcdf import OtherProductError, depth_scenes, height_scene
from sunsurge.io.satellite.sampling import clouds_at_stations
from sunsurge.io.satellite.scene import Scene
from sunsurge.messages.atmosphere import Cloud

SUFFIXES = (".nc", ".nc4", ".netcdf", ".cdf")


class SceneClouds(NamedTuple):
    """One scene's time, and a `Cloud` for each station that it sees."""

    time: int
    clouds: list[Cloud]


def read_file(path: Path, stations: Sequence[Station], settings: Satellite) -> list[SceneClouds]:
    """Read every scene of a netCDF file at some stations.

    It blocks on the disk, and raises `InputError` for a file that cannot be used. Do not call it
    from two threads at once, because the netCDF library is not thread-safe.
    """
    with contextlib.ExitStack() as stack:
        height: float | Scene | None = None
        if settings.cloud_height != "retrieved":
            height = settings.cloud_height
        elif (heights := _height_file(path)) is not None:
            height = stack.enter_context(height_scene(heights))
        with depth_scenes(path, settings) as scenes:
            if height is not None and any(scene.satellite is None for scene in scenes):
                raise InputError("parallax needs the satellite's place. Set `satellite_longitude`")
            return [
                SceneClouds(
                    scene.time, clouds_at_stations(scene, stations, settings.radius_km, height)
                )
                for scene in scenes
            ]


def read_folder(
    folder: Path, station: Station, settings: Satellite, warn: Callable[[str], None]
) -> list[Cloud]:
    """Read a station's clouds, in order of time, from the scenes in a folder and below it.

    Other products are passed over, and files that cannot be read are named to `warn`. Raises
    `InputError` if no scene can be read, or if none sees the station.
    """
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the folder that holds the scenes.")
    scenes: list[SceneClouds] = []
    hint = f"Its files must end in {', '.join(SUFFIXES)}."
    for path in scene_files(folder):
        try:
            scenes += read_file(path, [station], settings)
        except OtherProductError as error:
            hint = str(error)
        except (InputError, OSError) as error:
            warn(f"Skipped a file. {error}")
    if not scenes:
        raise InputError(f"{folder} has no readable scene of cloud optical depth. {hint}")
    require_in_view(scenes, station, warn)
    clouds = {cloud.id: cloud for scene in scenes for cloud in scene.clouds}
    return sorted(clouds.values(), key=lambda cloud: (cloud.time, cloud.id))


def require_in_view(
    scenes: Sequence[SceneClouds], station: Station, warn: Callable[[str], None]
) -> None:
    """Raise `InputError` if no scene sees the station, and `warn` if only some do."""
    out_of_view = sum(not scene.clouds for scene in scenes)
    place = f"Latitude {station.latitude:g}, longitude {station.longitude:g} is out of view"
    if out_of_view == len(scenes):
        raise InputError(
            f"{place} of every scene. Check the signs (south and west are negative), or use a "
            "product that covers the site."
        )
    if out_of_view:
        warn(f"{place} of {out_of_view} of the {len(scenes)} scenes.")


def scene_files(folder: Path) -> list[Path]:
    """List the netCDF files below a folder, except hidden ones, which may be partial copies."""
    paths = (path for path in folder.rglob("*") if path.suffix.lower() in SUFFIXES)
    return sorted(path for path in paths if not path.name.startswith(".") and path.is_file())


def _height_file(path: Path) -> Path | None:
    """Find the cloud-top heights of the same GOES scan, if they are in the same folder."""
    if (granule := Granule.parse(path.name)) is None:
        return None
    stamp = path.name.partition("_s")[2][:14]
    for other in sorted(path.parent.glob(f"[!.]*ACHA*_s{stamp}_*")):
        if (heights := Granule.parse(other.name)) and heights.is_height_of(granule):
            return other
    return None
