"""The array types that every column uses."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
"""Single precision, which halves the size of spectra."""
Codes: TypeAlias = NDArray[np.uint8]
"""One small code for each sample, such as its sky class or its quality flag."""
Mask: TypeAlias = NDArray[np.bool_]
Integers: TypeAlias = NDArray[np.int64]

Times: TypeAlias = NDArray[np.int64]
"""Milliseconds since 1970-01-01 UTC."""
