import numpy as np
import pytest
from scipy.ndimage import maximum_filter1d

from sunsurge.detection.quality import _highest_within


@pytest.mark.parametrize("reach", [1, 5, 6, 185, 720, 2000])
def test_the_highest_within_reach_is_scipys(reach):
    values = np.random.default_rng(reach).random(1441)
    expected = maximum_filter1d(values, min(2 * reach, 1440) + 1, mode="wrap")
    assert np.array_equal(_highest_within(reach, values), expected)
