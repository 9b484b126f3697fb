"""The tilted clear-sky index and the sky classes (Zamalloa Jara 2024, eq. 3.3)."""

import numpy as np

from sunsurge.arrays import Codes, Floats, Mask
from sunsurge.config.detection import Detection


def k_star(gti: Floats, gti_star: Floats, defined: Mask) -> Floats:
    """GTI / GTI*, never clipped. NaN where it is not `defined`: at night and at very low sun."""
    return gti / np.where(defined & (gti_star > 0), gti_star, np.nan)


def classify(k_star: Floats, good: Mask, settings: Detection) -> Codes:
    """The `Sky` of each sample; undefined for a flagged one, or where k* is NaN."""
    edges = np.array([-np.inf, settings.cloudy_k_star, np.nextafter(settings.oi_k_star, 9), np.inf])
    # NaN sorts after the last edge, into class 4, which wraps round to undefined.
    return (edges.searchsorted(k_star, "right").astype(np.uint8) & 3) * good
