"""Random series that can be read at any instant, in any order, with no state."""

import numpy as np

from sunsurge.core.arrays import Floats, Integers, Times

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
