"""Invented scenes that have the cloud cover of a simulated station."""

import numpy as np
from scipy.ndimage import gaussian_filter

from sunsurge.config.site import Station
from sunsurge.io.satellite.scene import KM_PER_DEGREE, RegularGrid, Scene
from sunsurge.simulation import weather

_PIXEL_KM = 2.0
_CLOUD_KM = 3.0


def simulated_scene(station: Station, seed: int, time: int, radius_km: float) -> Scene:
    """Invent a scene of cloud optical depth that reaches `radius_km` around a station.

    A smooth random field is cut at the level that leaves the simulator's share of it cloudy. With
    the `seed` of the station's source, the scene therefore agrees with its readings at `time`.
    """
    half_width = round(radius_km / _PIXEL_KM) + 1
    degrees = np.arange(-half_width, half_width + 1) * _PIXEL_KM / KM_PER_DEGREE
    degrees_east = degrees / max(np.cos(np.radians(station.latitude)), 0.05)

    random = np.random.default_rng([weather.noise_key(seed, station.id, "scene"), abs(time)])
    noise = random.normal(size=(len(degrees),) * 2)
    field = gaussian_filter(noise, _CLOUD_KM / _PIXEL_KM, mode="wrap")
    sky = weather.sky(station, seed, np.array([time]))
    inside = np.maximum(field - np.quantile(field, 1 - sky.cover[0]), 0) / field.std()
    cod = (12 * inside**1.3).astype(np.float32)
    # The pixel most like the cloud in front of the sun goes over the station.
    row, column = divmod(int(np.abs(cod - sky.optical_depth[0]).argmin()), len(degrees))
    cod = np.roll(cod, (half_width - row, half_width - column), (0, 1))
    return Scene(
        time=time,
        source="simulated",
        grid=RegularGrid(station.latitude + degrees, station.longitude + degrees_east),
        read=lambda rows, columns: cod[rows, columns],
        simulated=True,
    )
