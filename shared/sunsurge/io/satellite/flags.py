"""What the quality flags of GOES ABI cloud optical depth say about a pixel.

NOAA has used two layouts, which `flag_meanings` tells apart.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from sunsurge.core.arrays import Integers, Singles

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
