"""The stretches of time that a source has already sent."""

from collections.abc import Sequence

import numpy as np

from sunsurge.core.arrays import Mask, Times

_MOST = 100


class Spans:
    """A row inside one is a repeat, whichever file it is in. A row that fills a gap is new."""

    def __init__(self, longest_step: int, edges: Sequence[int] = ()) -> None:
        self._longest_step = longest_step
        self._first, self._last = np.array(edges, np.int64).reshape(-1, 2).T

    @property
    def edges(self) -> list[int]:
        """The first and last stamp of each span in turn, from which they can be built again."""
        edges: list[int] = np.column_stack([self._first, self._last]).ravel().tolist()
        return edges

    def admit(self, time: Times) -> Mask:
        """Which of these stamps are new. From now on none of them is."""
        new = np.zeros(len(time), bool)
        new[np.unique(time, return_index=True)[1]] = True
        new &= np.searchsorted(self._first, time, "right") == np.searchsorted(self._last, time)
        if new.any():
            first = np.sort(np.concatenate([self._first, time[new]]))
            last = np.sort(np.concatenate([self._last, time[new]]))
            gaps = first[1:] - last[:-1]
            # Past the limit, the narrowest gaps are given up for lost.
            widest = np.sort(np.argsort(gaps, kind="stable")[-(_MOST - 1) :])
            kept = widest[gaps[widest] > self._longest_step]
            self._first, self._last = first[np.r_[0, kept + 1]], last[np.r_[kept, -1]]
        return new
