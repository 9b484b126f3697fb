"""The tilted clear-sky index and the sky classes (Zamalloa Jara 2024, eq. 3.3)."""

import numpy as np

from sunsurge.config.analysis import Detection
from sunsurge.core.arrays import Codes, Floats, Mask


def k_star(gti: Floats, gti_star: Floats, defined: Mask) -> Floats:
    """GTI / GTI*, never clipped. NaN where it is not `defined`: at night and at very low sun."""
    return gti / np.where(defined & (gti_star > 0), gti_star, np.nan)


def classify(k_star: Floats, good: Mask, settings: Detection) -> Codes:
    """The `Sky` of each sample; undefined for a flagged one, or where k* is NaN."""
    # A class's code is the number of these that hold, and none does for NaN.
    classes: Codes = (~np.isnan(k_star)).view(np.uint8)
    classes += k_star >= settings.cloudy_k_star
    classes += k_star > settings.oi_k_star
    return classes * good
