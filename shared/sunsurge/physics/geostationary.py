"""The view from a geostationary satellite.

Scan angles follow the GOES-R Product User's Guide, and are PROJ's `geos` divided by the
satellite's height. Places are geodetic degrees; heights are metres above the ellipsoid.
"""

from dataclasses import dataclass

import numpy as np

from sunsurge.core.arrays import Floats

MAX_VIEW_ZENITH = 75.0
"""Degrees. Nearer the limb a pixel is four times too long, and sees the sides of far clouds."""


@dataclass(frozen=True)
class Geostationary:
    """The defaults are those of GOES-R. Meteosat and Himawari sweep about y."""

    longitude: float
    height: float = 35_786_023.0
    semi_major: float = 6_378_137.0
    semi_minor: float = 6_356_752.31414
    sweep: str = "x"

    def scan_angles(self, latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
        """Radians east and north of the nadir. NaN beyond the limb."""
        x, east, north = self._cartesian(latitude, longitude, 0.0)
        ahead = np.where(self.view_zenith(latitude, longitude) < 90, self._orbit - x, np.nan)
        if self.sweep == "x":
            return np.arctan(east / np.hypot(ahead, north)), np.arctan(north / ahead)
        return np.arctan(east / ahead), np.arctan(north / np.hypot(ahead, east))

    def view_zenith(self, latitude: Floats, longitude: Floats) -> Floats:
        """Degrees from a place's vertical to the satellite."""
        x, y, z = self._cartesian(latitude, longitude, 0.0)
        sight = np.array([self._orbit - x, -y, -z])
        cosine = (sight * self._vertical(latitude, longitude)).sum(0) / np.sqrt((sight**2).sum(0))
        return np.asarray(np.degrees(np.arccos(np.clip(cosine, -1, 1))))

    def apparent(
        self, latitude: Floats, longitude: Floats, height: Floats | float
    ) -> tuple[Floats, Floats]:
        """The place against which a cloud at `height` above a place is seen: its parallax.

        The shift is about height x tan(view zenith), away from the satellite. NaN where the
        cloud is seen against space.
        """
        stretch = self.semi_major / self.semi_minor
        x, y, z = self._cartesian(latitude, longitude, height)
        x, z = x - self._orbit, z * stretch  # the line of sight, with the Earth made a sphere
        a, b, c = x**2 + y**2 + z**2, self._orbit * x, self._orbit**2 - self.semi_major**2
        with np.errstate(invalid="ignore"):
            reach = (-b - np.sqrt(b**2 - a * c)) / a
        x, y, z = self._orbit + reach * x, reach * y, reach * z
        return (
            np.degrees(np.arctan2(z * stretch, np.hypot(x, y))),
            np.degrees(np.arctan2(y, x)) + self.longitude,
        )

    @property
    def _orbit(self) -> float:
        return self.semi_major + self.height

    def _vertical(self, latitude: Floats, longitude: Floats) -> Floats:
        phi, lam = np.radians(latitude), np.radians(longitude - self.longitude)
        return np.array([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])

    def _cartesian(
        self, latitude: Floats, longitude: Floats, height: Floats | float
    ) -> tuple[Floats, Floats, Floats]:
        """Metres from the Earth's centre: toward the satellite, east and north."""
        x, y, z = self._vertical(latitude, longitude)
        flat = (self.semi_minor / self.semi_major) ** 2
        normal = self.semi_major / np.sqrt(1 - (1 - flat) * z**2)
        return (normal + height) * x, (normal + height) * y, (normal * flat + height) * z
