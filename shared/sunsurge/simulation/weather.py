"""Clouds and air over a simulated station, as a function of the seed and the instant.

The cloud cover drifts over hours. A fractal series, cut at a level that the cover sets, says
when a cloud hides the sun. Just outside a cloud the sun shines in full while the cloud's edge
scatters more light forward, which is the enhancement.
"""

import zlib
from typing import NamedTuple

import numpy as np

from sunsurge.config.site import Station
from sunsurge.core.arrays import Floats, Integers, Times
from sunsurge.core.times import DAY, HOUR, MINUTE, SECOND, solar_offset

_CLOUD_OCTAVES = {240 * SECOND: 0.58, 83 * SECOND: 0.28, 27 * SECOND: 0.11, 7 * SECOND: 0.03}
_EDGE_WIDTH = 0.1
_GLOW_WIDTH = 0.3
_YEAR = 365.2425 * DAY


class Sky(NamedTuple):
    cover: Floats
    """The share of the sky around the station that is cloudy, 0 to 1."""
    optical_depth: Floats
    """Of the cloud in front of the sun; 0 where there is none."""
    beam: Floats
    """Direct irradiance over its clear-sky value."""
    k: Floats
    """Global irradiance over its clear-sky value."""


def stream(seed: int, *names: str) -> int:
    """A key for `noise`, so that each station and quantity has a series of its own."""
    return seed << 32 | zlib.crc32("/".join(names).encode())


def sky(station: Station, seed: int, time: Times) -> Sky:
    key = stream(seed, station.id, "sky")
    drift = 0.7 * smooth(key, time, 70 * MINUTE) + 0.3 * smooth(key, time, 9 * HOUR)
    cover = np.clip(1.1 * drift + 0.26, 0, 1)

    field = sum(size * smooth(key, time, period) for period, size in _CLOUD_OCTAVES.items())
    inside = field + 2 * np.sqrt(cover) - 1.2
    shade = smoothstep(inside / _EDGE_WIDTH) * smoothstep(cover * 50)
    thickness = 8 + 25 * np.maximum(inside, 0)
    transmitted = 1 / (1 + 0.11 * thickness)

    brightness = 0.12 + 0.42 * smoothstep((smooth(key, time, 6 * MINUTE) + 1) / 2) ** 3
    glow = brightness * smoothstep(cover * 6) * np.exp(np.minimum(inside, 0) / _GLOW_WIDTH)
    return Sky(cover, shade * thickness, 1 - shade, (1 - shade) * (1 + glow) + shade * transmitted)


def air_temperature(station: Station, seed: int, time: Times) -> Floats:
    """In C: a mean for the latitude and altitude, a yearly and a daily swing, and weather."""
    latitude = station.latitude
    mean = 27 - 0.006 * latitude**2 - 0.005 * (station.altitude or 0)
    season = -0.2 * latitude * np.cos(2 * np.pi * (time - 20 * DAY) / _YEAR)
    day = 4.5 * np.cos(2 * np.pi * (time + solar_offset(station.longitude) - 14 * HOUR) / DAY)
    key = stream(seed, station.id, "air")
    temperature: Floats = mean + season + day + 2 * smooth(key, time, DAY)
    return temperature + 0.4 * smooth(key, time, 10 * MINUTE)


_GOLDEN = 0x9E3779B97F4A7C15


def white(key: int, index: Integers) -> Floats:
    """Uniform in [-1, 1): the SplitMix64 generator's output at each index of the stream `key`."""
    bits = index.astype(np.uint64) * np.uint64(_GOLDEN) + np.uint64(
        key * 0xD1342543DE82EF95 % 2**64
    )
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    uniform: Floats = (bits >> np.uint64(11)) / 2.0**52 - 1
    return uniform


def smooth(key: int, time: Times, period: int) -> Floats:
    """Within [-1, 1], gliding from one random value to the next every `period` milliseconds."""
    knot, into = np.divmod(time + key % period, period)
    before, after = white(key + period, knot), white(key + period, knot + 1)
    return before + (after - before) * smoothstep(into / period)


def smoothstep(x: Floats) -> Floats:
    """0 up to x = 0 and 1 from x = 1, joined without a corner."""
    x = np.clip(x, 0, 1)
    return x * x * (3 - 2 * x)
