"""The view from a geostationary satellite: scan angles, the view zenith angle and parallax."""

from dataclasses import dataclass

import numpy as np

from sunsurge.core.arrays import Floats

MAX_VIEW_ZENITH = 75.0
"""Beyond this many degrees a pixel is four times too long, and sees the sides of far clouds."""


@dataclass(frozen=True)
class Geostationary:
    """A satellite over the equator, and the Earth's ellipsoid. The defaults are GOES-R's.

    Attributes
    ----------
    longitude : float
        The longitude below the satellite, with east positive. [degrees]
    height : float
        The satellite's height above the ellipsoid. [m]
    semi_major, semi_minor : float
        The Earth's equatorial and polar radii. [m]
    sweep : {"x", "y"}
        The sweep axis of the imager. GOES sweeps about x, and Meteosat and Himawari about y.
    """

    longitude: float
    height: float = 35_786_023.0
    semi_major: float = 6_378_137.0
    semi_minor: float = 6_356_752.31414
    sweep: str = "x"

    def scan_angles(self, latitude: Floats, longitude: Floats) -> tuple[Floats, Floats]:
        """Calculate the angles at which the imager sees places on the ground.

        With (ahead, east, north) the line of sight, an imager that sweeps about x has::

            x = atan(east / hypot(ahead, north)),  y = atan(north / ahead)

        These are the coordinates of PROJ's `geos` divided by the satellite's height.

        Parameters
        ----------
        latitude, longitude : array
            Geodetic coordinates. [degrees]

        Returns
        -------
        x, y : array
            East and north of the nadir. NaN beyond the limb, and for a NaN place. [radians]

        References
        ----------
        GOES-R Product User's Guide.
        """
        x, east, north = self._cartesian(latitude, longitude, 0.0)
        ahead = np.where(self.view_zenith(latitude, longitude) < 90, self._orbit - x, np.nan)
        if self.sweep == "x":
            return np.arctan(east / np.hypot(ahead, north)), np.arctan(north / ahead)
        return np.arctan(east / ahead), np.arctan(north / np.hypot(ahead, east))

    def view_zenith(self, latitude: Floats, longitude: Floats) -> Floats:
        """Calculate the angle between a place's vertical and its line to the satellite.

        Parameters
        ----------
        latitude, longitude : array
            Geodetic coordinates. [degrees]

        Returns
        -------
        array
            It is over 90 where the satellite is below the horizon. NaN gives NaN. [degrees]
        """
        x, y, z = self._cartesian(latitude, longitude, 0.0)
        sight = np.array([self._orbit - x, -y, -z])
        cosine = (sight * self._vertical(latitude, longitude)).sum(0) / np.sqrt((sight**2).sum(0))
        return np.asarray(np.degrees(np.arccos(np.clip(cosine, -1, 1))))

    def apparent(
        self, latitude: Floats, longitude: Floats, height: Floats | float
    ) -> tuple[Floats, Floats]:
        """Calculate parallax: the place against which a cloud above another place is seen.

        The line from the satellite through the cloud is followed down to the ellipsoid. The
        shift is about height x tan(view zenith), away from the satellite.

        Parameters
        ----------
        latitude, longitude : array
            The geodetic coordinates of the place under the cloud. [degrees]
        height : float or array
            The cloud's height above the ellipsoid. [m]

        Returns
        -------
        latitude, longitude : array
            NaN where the cloud is seen against space, and where an input is NaN. [degrees]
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
        """Return metres from the Earth's centre: toward the satellite, east and north."""
        x, y, z = self._vertical(latitude, longitude)
        flat = (self.semi_minor / self.semi_major) ** 2
        normal = self.semi_major / np.sqrt(1 - (1 - flat) * z**2)
        return (normal + height) * x, (normal + height) * y, (normal * flat + height) * z
