"""APE against another quantity, over a record of any length."""

import numpy as np
import pandas as pd

from sunsurge.core.arrays import Codes, Floats
from sunsurge.messages.observation import SKY_NAMES


class Profile:
    """The mean and standard deviation of APE for each sky class, in bins from 0 to `top`."""

    def __init__(self, name: str, top: float, width: float) -> None:
        self.name, self._width = name, width
        self._sums = np.zeros((3, len(SKY_NAMES), round(top / width)))

    def add(self, x: Floats, ape: Floats, sky: Codes) -> None:
        bins = np.floor(x / self._width)
        inside = (bins >= 0) & (bins < self._sums.shape[2])
        for power, sums in enumerate(self._sums):
            np.add.at(sums, (sky[inside], bins[inside].astype(np.intp)), ape[inside] ** power)

    def table(self) -> pd.DataFrame:
        """A row for each bin with samples, named by its middle."""
        sky, bins = np.nonzero(self._sums[0])
        n, total, squares = self._sums[:, sky, bins]
        variance = np.maximum(squares - total**2 / n, 0) / np.where(n > 1, n - 1, np.nan)
        columns = {
            "sky": np.array(SKY_NAMES)[sky],
            self.name: (bins + 0.5) * self._width,
            "n": n.astype(int),
            "ape": total / n,
            "ape_sd": np.sqrt(variance),
        }
        return pd.DataFrame(columns).round(6)
