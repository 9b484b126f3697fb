"""One image of one quantity, of which only the wanted pixels are read."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sunsurge.core.arrays import Floats, Mask, Singles
from sunsurge.io.satellite.grids import Grid
from sunsurge.physics.geostationary import MAX_VIEW_ZENITH, Geostationary

Indices: TypeAlias = NDArray[np.int32]


@dataclass(frozen=True, kw_only=True)
class Scene:
    time: int
    """The middle of the scan."""
    source: str
    grid: Grid
    read: Callable[[Indices, Indices], Singles]
    """The values at rows and columns that are on the grid. NaN is unknown."""
    satellite: Geostationary | None = None
    simulated: bool = False

    def sees(self, latitude: Floats, longitude: Floats) -> Mask:
        seen = self._holds(*self.grid.locate(latitude, longitude))
        if self.satellite is not None:
            seen &= self.satellite.view_zenith(latitude, longitude) <= MAX_VIEW_ZENITH
        return seen

    def at(self, rows: Floats | Singles, columns: Floats | Singles) -> Singles:
        """The pixels that hold fractional positions. NaN off the grid, never the edge's value."""
        inside = self._holds(rows, columns)
        values = np.full(inside.shape, np.nan, np.float32)
        if inside.any():
            row, column = (np.rint(each[inside]).astype(np.int32) for each in (rows, columns))
            values[inside] = self.read(row, column)
        return values

    def _holds(self, rows: Floats | Singles, columns: Floats | Singles) -> Mask:
        height, width = self.grid.shape
        return (rows >= -0.5) & (rows < height - 0.5) & (columns >= -0.5) & (columns < width - 0.5)
