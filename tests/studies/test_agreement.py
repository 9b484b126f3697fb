import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sunsurge.studies.agreement import AgreementSums, agreement


def test_a_worked_example_leaves_out_missing_pairs():
    found = agreement([1, 2, 6, np.nan, 3], [0, 4, 5, 1, np.inf])
    r = stats.pearsonr([1, 2, 6], [0, 4, 5]).statistic
    assert found == pytest.approx((3, r, 1 - 6 / 14, 2**0.5, 4 / 3, 0, 35))


def test_what_is_undefined_is_nan():
    assert np.isnan(agreement([], [])[1:]).all()
    constant = agreement([1, 2, 3], [0.1, 0.1, 0.1])
    assert np.isnan([constant.r, constant.r2]).all()
    assert constant.mbe == pytest.approx(1.9)


@given(st.integers(0, 2**32), st.integers(0, 50))
def test_a_tally_of_parts_is_that_of_the_whole(seed, cut):
    values, reference = np.random.default_rng(seed).normal(1e6, 1, (2, 50))
    tally = AgreementSums().add(values[:cut], reference[:cut]).add(values[cut:], reference[cut:])
    assert tally.agreement() == pytest.approx(agreement(values, reference), abs=1e-8)
