"""The GOES-R satellites: which one serves a place on a date, and how its files are named."""

import datetime as dt
import functools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import TypeAlias

import numpy as np

from sunsurge.config.site import Station
from sunsurge.core.arrays import Floats, Integers, Mask, Singles
from sunsurge.core.times import from_datetime, to_datetime
from sunsurge.physics.geostationary import MAX_VIEW_ZENITH, Geostationary

_NAME = re.compile(r"ABI-L2-([A-Z0-9]+)-M\d_G(\d\d)_s(\d{14})_e(\d{14})_c\d{14}")
_SECTOR_Y = 0.044268, 0.128212
_SECTOR_MARGIN = 0.001
"""Radians, about 36 km: room for a neighbourhood."""


@dataclass(frozen=True)
class Goes:
    number: int
    view: Geostationary
    sector_x: tuple[float, float]
    """The scan angles that bound the five-minute sector, CONUS or PACUS."""
    since: int
    """When it took over its slot."""

    def in_sector(self, latitude: Floats, longitude: Floats) -> Mask:
        inside = np.ones(len(latitude), bool)
        angles = self.view.scan_angles(latitude, longitude)
        for angle, (low, high) in zip(angles, (self.sector_x, _SECTOR_Y), strict=True):
            inside &= (angle > low + _SECTOR_MARGIN) & (angle < high - _SECTOR_MARGIN)
        return inside


def _utc(text: str) -> int:
    return from_datetime(dt.datetime.fromisoformat(text).replace(tzinfo=dt.UTC))


_EAST = Geostationary(-75.0), (-0.101332, 0.038612)
_WEST = Geostationary(-137.0), (-0.069972, 0.069972)
SATELLITES = {
    16: Goes(16, *_EAST, _utc("2017-12-18T18")),
    17: Goes(17, *_WEST, _utc("2019-02-12T18")),
    18: Goes(18, *_WEST, _utc("2023-01-04T18")),
    19: Goes(19, *_EAST, _utc("2025-04-07T15")),
}


@dataclass(frozen=True)
class Granule:
    """What a file's name says."""

    product: str
    satellite: Goes
    start: int
    end: int

    @classmethod
    def parse(cls, name: str) -> "Granule | None":
        match = _NAME.search(name)
        if not match or int(match[2]) not in SATELLITES:
            return None
        try:
            start, end = (
                dt.datetime.strptime(f"{each}Z", "%Y%j%H%M%S%f%z") for each in match.group(3, 4)
            )
        except ValueError:
            return None
        if not dt.timedelta(0) <= end - start <= dt.timedelta(hours=1):
            return None
        return cls(match[1], SATELLITES[int(match[2])], from_datetime(start), from_datetime(end))

    @property
    def middle(self) -> int:
        return (self.start + self.end) // 2

    def is_height_of(self, other: "Granule") -> bool:
        same_scan = (self.satellite, self.start) == (other.satellite, other.start)
        return same_scan and self.product == height_product(other.product)


@dataclass(frozen=True)
class Feed:
    """One product of one satellite, and the stations that it serves."""

    satellite: Goes
    product: str
    stations: tuple[Station, ...]

    @property
    def bucket(self) -> str:
        return f"noaa-goes{self.satellite.number}"


def prefix(product: str, hour: int) -> str:
    """The folder of the scans that start within an hour."""
    return f"ABI-L2-{product}/{to_datetime(hour):%Y/%j/%H}/"


def height_product(product: str) -> str:
    return product.replace("COD", "ACHA")


class Schedule:
    """Gives each station one satellite, and each satellite one product.

    A station takes a satellite whose five-minute sector holds it, and else the higher in its
    sky. A satellite with any station outside its sector serves them all from the full disk.
    """

    def __init__(self, stations: Sequence[Station], product: str | None = None) -> None:
        self._stations, self._product = stations, product
        self._feeds = functools.cache(self._assign)

    def feeds(self, time: int) -> list[Feed]:
        """Stations that no satellite then saw are in no feed."""
        slots = {each.view: each for each in SATELLITES.values() if each.since <= time}
        return self._feeds(*slots.values()) if slots else []

    def _assign(self, *satellites: Goes) -> list[Feed]:
        place = np.array([(each.latitude, each.longitude) for each in self._stations], float).T
        zenith = np.array([each.view.view_zenith(*place) for each in satellites])
        in_sector = np.array([each.in_sector(*place) for each in satellites])
        usable = zenith <= MAX_VIEW_ZENITH
        choice = np.where(usable, zenith - 90 * in_sector, np.inf).argmin(0)
        feeds = []
        for index, satellite in enumerate(satellites):
            if (own := (choice == index) & usable[index]).any():
                product = self._product or ("CODC" if in_sector[index, own].all() else "CODF")
                feeds.append(Feed(satellite, product, tuple(compress(self._stations, own))))
        return feeds


Layout: TypeAlias = Callable[[Singles, Integers], Singles]
"""From stored depths and their flags to depths in which 0 is clear and NaN is unknown."""

_GOOD, _TWILIGHT, _CLEAR, _OBLIQUE = 0, 4, 6, 10
_ENTERPRISE_SNOW, _ENTERPRISE_TWILIGHT, _ENTERPRISE_GLINT = 8, 16, 64


def baseline(cod: Singles, flags: Integers) -> Singles:
    """Clear pixels and failed ones are both stored as fill: only the flag tells them apart."""
    quality = flags & ~1  # bit 0 only says that it is night
    usable = (quality == _GOOD) | (quality == _TWILIGHT) | (quality == _OBLIQUE)
    return np.where(quality == _CLEAR, 0, np.where(usable, cod, np.nan)).astype(np.float32)


def enterprise(cod: Singles, flags: Integers) -> Singles:
    """Every cloudy pixel is marked degraded, so the stored value decides."""
    doubtful = flags & (_ENTERPRISE_SNOW | _ENTERPRISE_TWILIGHT | _ENTERPRISE_GLINT)
    return np.where(doubtful, np.nan, cod).astype(np.float32)


def layout_of(name: str, flag_meanings: str) -> Layout | None:
    """None for the flags of any other product, whose values are then taken as they are."""
    meanings = flag_meanings.lower()
    if name != "DQF" and "_qf" not in meanings:
        return None
    if "clear_conditions" in meanings:
        return baseline
    if "not_day" in meanings or "glint" in meanings:
        return enterprise
    return None
