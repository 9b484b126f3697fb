"""Which cloud of a height image stands over a place."""

import numpy as np

from sunsurge.core.arrays import Floats
from sunsurge.io.satellite.scene import Scene
from sunsurge.physics.geostationary import Geostationary

_LAYER = 250.0
_LEVELS = np.arange(18_000.0, 0.0, -_LAYER)


def height_overhead(
    tops: Scene, satellite: Geostationary, latitude: Floats, longitude: Floats
) -> Floats:
    """Metres above sea level of the highest cloud over each place. NaN where there is none.

    The pixel at a place shows a cloud that stands nearer the satellite, so its height is not
    the one wanted. This comes down the place's vertical, and stops at the first level that the
    cloud top seen through it reaches.
    """
    verticals = np.repeat(latitude, len(_LEVELS)), np.repeat(longitude, len(_LEVELS))
    apparent = satellite.apparent(*verticals, np.tile(_LEVELS, len(latitude)))
    seen = tops.at(*tops.grid.locate(*apparent)).reshape(-1, len(_LEVELS))
    reached = seen >= _LEVELS - _LAYER / 2
    return np.where(reached.any(1), _LEVELS[reached.argmax(1)], np.nan)
