"""A satellite scene, and the three kinds of grid that map a place to one of its pixels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from sunsurge.core.arrays import Floats, Integers, Mask, Singles
from sunsurge.physics.geostationary import MAX_VIEW_ZENITH, Geostationary

Indices: TypeAlias = NDArray[np.int32]


KM_PER_DEGREE = 111.2


class Grid(Protocol):
    """A mapping from latitude and longitude, in degrees, to the pixels of an image."""

    @property
    def shape(self) -> tuple[int, int]: ...

    def locate(self, latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
        """Return fractional rows and columns, which are whole at a pixel's centre.

        For a place off the grid they are out of range or NaN.
        """


@dataclass(frozen=True, kw_only=True)
class Scene:
    """One image of one quantity, of which only the wanted pixels are ever read."""

    time: int
    """This is the middle of the scan."""
    source: str
    grid: Grid
    read: Callable[[Indices, Indices], Singles]
    """This reads the values at rows and columns that are on the grid. NaN is unknown."""
    satellite: Geostationary | None = None
    simulated: bool = False

    def sees(self, latitude: Floats, longitude: Floats) -> Mask:
        """Say which places are on the grid, and not too near the satellite's limb."""
        seen = self._on_grid(*self.grid.locate(latitude, longitude))
        if self.satellite is not None:
            seen &= self.satellite.view_zenith(latitude, longitude) <= MAX_VIEW_ZENITH
        return seen

    def at(self, rows: Floats | Singles, columns: Floats | Singles) -> Singles:
        """Read the pixels at fractional positions. Off the grid is NaN, never the edge's value."""
        inside = self._on_grid(rows, columns)
        values = np.full(inside.shape, np.nan, np.float32)
        if inside.any():
            row, column = (np.rint(axis[inside]).astype(np.int32) for axis in (rows, columns))
            values[inside] = self.read(row, column)
        return values

    def _on_grid(self, rows: Floats | Singles, columns: Floats | Singles) -> Mask:
        height, width = self.grid.shape
        return (rows >= -0.5) & (rows < height - 0.5) & (columns >= -0.5) & (columns < width - 0.5)


@dataclass(frozen=True)
class ScanGrid:
    """A geostationary imager's own grid, with axes in radians."""

    y: Floats
    x: Floats
    satellite: Geostationary

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y), len(self.x)

    def locate(self, latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
        x, y = self.satellite.scan_angles(latitude, longitude)
        return _fractional_index(self.y, y), _fractional_index(self.x, x)


@dataclass(frozen=True)
class RegularGrid:
    """A grid whose rows each have one latitude and columns one longitude, in either direction."""

    latitude: Floats
    longitude: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.latitude), len(self.longitude)

    def locate(self, latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
        axis = np.unwrap(self.longitude, period=360)
        middle = (axis[0] + axis[-1]) / 2
        return _fractional_index(self.latitude, latitude), _fractional_index(
            axis, middle + _wrap(longitude - middle)
        )


class CurvedGrid:
    """Any other grid, known by the latitude and longitude of each pixel (NaN in space)."""

    def __init__(self, latitude: Singles, longitude: Singles) -> None:
        self._latitude, self._longitude = latitude, longitude
        self.shape = latitude.shape[0], latitude.shape[1]
        stride = 1 + max(self.shape) // 256
        self._starts = stride * np.argwhere(
            np.isfinite(latitude[::stride, ::stride] + longitude[::stride, ::stride])
        )
        self._tree = KDTree(_unit_vector(latitude[*self._starts.T], longitude[*self._starts.T]))

    def locate(self, latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
        """Find each place by Newton's method, from the nearest of a coarse sample of the pixels."""
        if not len(self._starts):
            return latitude * np.nan, longitude * np.nan
        _, nearest = self._tree.query(np.nan_to_num(_unit_vector(latitude, longitude)))
        found = self._starts[nearest].T.astype(float)
        last = np.array(self.shape)[:, None] - 1
        # A place that is still three pixels away after five steps is off the grid.
        for _ in range(5):
            pixel = np.clip(np.rint(np.nan_to_num(found)), 0, last).astype(np.int64)
            step = self._step(pixel, latitude, longitude)
            found = pixel + step
        found[:, ~(np.abs(step).max(0) < 3)] = np.nan
        return found[0], found[1]

    def _step(self, pixel: Integers, latitude: Floats, longitude: Floats) -> Floats:
        """Return the rows and columns from pixels to places, as if the grid were flat."""

        def offset(row: Integers, column: Integers) -> Floats:
            north = self._latitude[row, column] - latitude
            return np.array([north, _wrap(self._longitude[row, column] - longitude)])

        row, column = pixel
        down, right = np.where(row > 0, -1, 1), np.where(column > 0, -1, 1)
        here = offset(row, column)
        a, c = (offset(row + down, column) - here) * down
        b, d = (offset(row, column + right) - here) * right
        with np.errstate(divide="ignore", invalid="ignore"):
            step = np.array([b * here[1] - d * here[0], c * here[0] - a * here[1]])
            return np.asarray(step / (a * d - b * c))


def _fractional_index(axis: Floats, values: Floats) -> Floats:
    """Return indices on a rising or falling axis, carried on straight past its ends."""
    if axis[0] > axis[-1]:
        axis, values = -axis, -values
    below = np.clip(np.searchsorted(axis, values) - 1, 0, len(axis) - 2)
    return np.asarray(below + (values - axis[below]) / (axis[below + 1] - axis[below]))


def _wrap(degrees: Floats) -> Floats:
    return (degrees + 180) % 360 - 180


def _unit_vector(latitude: Floats | Singles, longitude: Floats | Singles) -> Floats:
    phi, lam = np.radians(latitude, dtype=float), np.radians(longitude, dtype=float)
    return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)
