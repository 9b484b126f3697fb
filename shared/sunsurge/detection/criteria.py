"""Which samples belong to an event, by each published definition."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sunsurge.config.detection import Criterion, Detection
from sunsurge.core.arrays import Mask
from sunsurge.messages.observation import Samples, Sky
from sunsurge.physics.clearsky import Curve


class Members(NamedTuple):
    """A run of `inside` samples is an event from the first of them that is `decisive`."""

    inside: Mask
    decisive: Mask | None = None
    """None if every sample inside is."""


def extreme(samples: Samples, settings: Detection) -> Members:
    """Above the solar constant, whatever k*."""
    return Members((samples.gti > settings.eoi_irradiance) & (samples.quality == 0))


def thesis(samples: Samples, _: Curve, settings: Detection) -> Members:
    """Zamalloa Jara (2024): k* above 1.05, and over 1000 W/m2."""
    return Members(
        (samples.sky == Sky.OVERIRRADIANCE.value) & (samples.gti > settings.oi_irradiance)
    )


def above_level(samples: Samples, _: Curve, settings: Detection) -> Members:
    """Gueymard (2017): over 1000 W/m2, whatever k*."""
    return Members((samples.sky != 0) & (samples.gti > settings.oi_irradiance))


def clearness(level: float) -> Callable[[Samples, Curve, Detection], Members]:
    """Gueymard (2017): the clearness index, in the sensor's plane, above `level`."""

    def members(samples: Samples, curve: Curve, settings: Detection) -> Members:
        top_of_atmosphere = curve.dni_extra * np.cos(np.radians(samples.aoi))
        facing = (samples.sky != 0) & (samples.aoi < settings.max_zenith)
        return Members(facing & (samples.gti > level * top_of_atmosphere))

    return members


def mol(samples: Samples, _: Curve, __: Detection) -> Members:
    """Mol et al. (2023), without their test that the direct beam is out."""
    inside = (samples.sky != 0) & (samples.k_star > 1.001)
    return Members(inside, (samples.k_star > 1.01) & (samples.gti - samples.gti_star > 10))


OI_CRITERIA: dict[Criterion, Callable[[Samples, Curve, Detection], Members]] = {
    "thesis": thesis,
    "above-1000": above_level,
    "clearness-0.8": clearness(0.8),
    "clearness-1": clearness(1.0),
    "mol": mol,
}
