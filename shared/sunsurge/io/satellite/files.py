"""From scene files to what each station had overhead."""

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
    """One scene. A station that it does not see has no cloud."""

    time: int
    clouds: list[Cloud]


def read_file(path: Path, stations: Sequence[Station], settings: Satellite) -> list[SceneClouds]:
    """Raises `InputError` for a file that cannot be used. Not safe in two threads at once."""
    with contextlib.ExitStack() as stack:
        height: float | Scene | None = None
        if settings.cloud_height != "retrieved":
            height = settings.cloud_height
        elif (heights := heights_beside(path)) is not None:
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
    """A station's clouds by time, from the scenes in a folder and below it.

    Other products are passed over, and files that cannot be read are named to `warn`.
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
    blind = sum(not scene.clouds for scene in scenes)
    place = f"Latitude {station.latitude:g}, longitude {station.longitude:g} is out of view"
    if blind == len(scenes):
        raise InputError(
            f"{place} of every scene. Check the signs (south and west are negative), or use a "
            "product that covers the site."
        )
    if blind:
        warn(f"{place} of {blind} of the {len(scenes)} scenes.")


def scene_files(folder: Path) -> list[Path]:
    """Hidden files are left out: they are copies under way, or a file manager's notes."""
    paths = (path for path in folder.rglob("*") if path.suffix.lower() in SUFFIXES)
    return sorted(path for path in paths if not path.name.startswith(".") and path.is_file())


def heights_beside(path: Path) -> Path | None:
    """The cloud-top heights of the same GOES scan, if they are in the same folder."""
    if (granule := Granule.parse(path.name)) is None:
        return None
    stamp = path.name.partition("_s")[2][:14]
    for other in sorted(path.parent.glob(f"[!.]*ACHA*_s{stamp}_*")):
        if (heights := Granule.parse(other.name)) and heights.is_height_of(granule):
            return other
    return None
