"""The GOES-R satellites: which one serves a place on a date, their file names and flags."""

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
"""This many radians, about 36 km, leave room for a station's neighbourhood."""
FlagLayout: TypeAlias = Callable[[Singles, Integers], Singles]
"""A layout maps stored depths and their flags to depths in which 0 is clear and NaN unknown."""

_GOOD, _TWILIGHT, _CLEAR, _OBLIQUE = 0, 4, 6, 10
_ENTERPRISE_SNOW, _ENTERPRISE_TWILIGHT, _ENTERPRISE_GLINT = 8, 16, 64


@dataclass(frozen=True)
class Goes:
    """One satellite of the series, in the slot where it is operational."""

    number: int
    view: Geostationary
    sector_x: tuple[float, float]
    """These scan angles, in radians, bound the five-minute sector, CONUS or PACUS."""
    since: int
    """The satellite took over its slot at this instant."""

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
    """One file of one scan, as its name describes it."""

    product: str
    satellite: Goes
    start: int
    end: int

    @classmethod
    def parse(cls, name: str) -> "Granule | None":
        """Read a file's name. Return None unless it is a product of a known satellite."""
        match = _NAME.search(name)
        if not match or int(match[2]) not in SATELLITES:
            return None
        try:
            start, end = (
                dt.datetime.strptime(f"{stamp}Z", "%Y%j%H%M%S%f%z") for stamp in match.group(3, 4)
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
    """Return the bucket's folder for the scans that start within an hour."""
    return f"ABI-L2-{product}/{to_datetime(hour):%Y/%j/%H}/"


def height_product(product: str) -> str:
    """Return the cloud-top height product that goes with a product of optical depth."""
    return product.replace("COD", "ACHA")


class Schedule:
    """The assignment of one satellite to each station, and of one product to each satellite.

    A station takes a satellite whose five-minute sector holds it, or else the higher in its
    sky. A satellite with any station outside its sector serves them all from the full disk.
    """

    def __init__(self, stations: Sequence[Station], product: str | None = None) -> None:
        self._stations, self._product = stations, product
        self._feeds = functools.cache(self._assign)

    def feeds(self, time: int) -> list[Feed]:
        """Return the feeds at an instant. A station that no satellite then saw is in none."""
        slots = {goes.view: goes for goes in SATELLITES.values() if goes.since <= time}
        return self._feeds(*slots.values()) if slots else []

    def _assign(self, *satellites: Goes) -> list[Feed]:
        place = np.array(
            [(station.latitude, station.longitude) for station in self._stations], float
        ).T
        zenith = np.array([goes.view.view_zenith(*place) for goes in satellites])
        in_sector = np.array([goes.in_sector(*place) for goes in satellites])
        usable = zenith <= MAX_VIEW_ZENITH
        # Taking 90 degrees off makes any satellite with the station in its sector beat any without.
        choice = np.where(usable, zenith - 90 * in_sector, np.inf).argmin(0)
        feeds = []
        for index, satellite in enumerate(satellites):
            if (served := (choice == index) & usable[index]).any():
                product = self._product or ("CODC" if in_sector[index, served].all() else "CODF")
                feeds.append(Feed(satellite, product, tuple(compress(self._stations, served))))
        return feeds


def layout_of(name: str, flag_meanings: str) -> FlagLayout | None:
    """Tell by `flag_meanings` which of NOAA's two layouts of quality flags a variable has.

    Return None for the flags of any other product, whose values are then taken as they are.
    """
    meanings = flag_meanings.lower()
    if name != "DQF" and "_qf" not in meanings:
        return None
    if "clear_conditions" in meanings:
        return _apply_baseline_flags
    if "not_day" in meanings or "glint" in meanings:
        return _apply_enterprise_flags
    return None


def _apply_baseline_flags(cod: Singles, flags: Integers) -> Singles:
    """Clear pixels and failed ones are both stored as fill: only the flag tells them apart."""
    quality = flags & ~1  # bit 0 only says that it is night
    usable = (quality == _GOOD) | (quality == _TWILIGHT) | (quality == _OBLIQUE)
    return np.where(quality == _CLEAR, 0, np.where(usable, cod, np.nan)).astype(np.float32)


def _apply_enterprise_flags(cod: Singles, flags: Integers) -> Singles:
    """Every cloudy pixel is marked degraded, so the stored value decides."""
    doubtful = flags & (_ENTERPRISE_SNOW | _ENTERPRISE_TWILIGHT | _ENTERPRISE_GLINT)
    return np.where(doubtful, np.nan, cod).astype(np.float32)
