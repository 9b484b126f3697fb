"""Where a sensor stands and which way it faces.

The config imports this module, so it loads pvlib only when an altitude has to be looked up.
"""

import functools
from typing import Literal, TypeAlias

import msgspec
import numpy as np

from sunsurge.core.arrays import Floats

Plane: TypeAlias = Literal["fixed", "single-axis", "global-normal", "direct-normal"]


class Mount(msgspec.Struct, frozen=True):
    """All that a clear-sky curve depends on, besides the date."""

    latitude: float
    longitude: float
    altitude: float
    plane: Plane
    tilt: float
    azimuth: float
    max_angle: float
    backtrack: bool
    gcr: float

    def cos_tilt(self, zenith: Floats, aoi: Floats) -> Floats:
        if self.plane == "fixed":
            return np.full(np.shape(zenith), np.cos(np.radians(self.tilt)))
        cosine: Floats = np.clip(np.cos(np.radians(zenith)) / np.cos(np.radians(aoi)), 0, 1)
        return cosine


@functools.lru_cache(maxsize=20_000)
def lookup_altitude(latitude: float, longitude: float) -> float:
    from pvlib import location

    return float(location.lookup_altitude(latitude, longitude))
