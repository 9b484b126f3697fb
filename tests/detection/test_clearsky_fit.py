import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sunsurge.messages.observation import Sky
from sunsurge.pipeline.batch import analyze
from tests.detection.records import DATE, NOON, clear_days, days_of, frame, lima


@pytest.mark.parametrize("step", [1, 40, 60, 300, 3600])
def test_a_biased_sensor_is_fitted_at_any_step(step):
    network = lima(step)
    time, poa = clear_days(network, days=3)
    *_, day = days_of(network, time, 1.1 * poa + 10 * (poa > 0))
    high = day.samples.poa > 300
    assert day.day.fit.source == "day"
    np.testing.assert_allclose(day.samples.k_star[high], 1, atol=0.01 if step < 3600 else 0.03)
    assert (day.live.sky[high] == Sky.CLEAR).all()
    fit = day.day.fit
    np.testing.assert_allclose(day.samples.gti_star[high], (day.samples.poa[high] - fit.b) / fit.m)


def test_smooth_overcast_is_not_taken_for_clear_sky():
    network = lima()
    time, poa = clear_days(network, days=3)
    gain = np.repeat([0.45, 1.08, 0.45], 1440)
    first, clear, overcast = days_of(network, time, gain * poa)
    assert [day.day.fit.source for day in (first, clear, overcast)] == ["poa", "day", "recent"]
    assert first.samples.gti_star[NOON] == first.samples.poa[NOON]
    assert overcast.day.fit.m == pytest.approx(clear.day.fit.m)
    assert overcast.samples.sky[NOON] == Sky.CLOUDY


def test_a_narrow_range_of_poa_does_not_tilt_the_line():
    network = lima()
    time, poa = clear_days(network)
    gti = 0.3 * poa
    gti[NOON : NOON + 40] = poa[NOON : NOON + 40] * np.linspace(1.0, 1.06, 40)
    (day,) = days_of(network, time, gti)
    assert day.day.fit.source == "day"
    lit = poa > 200
    np.testing.assert_allclose(day.samples.gti_star[lit] / poa[lit], 1.02, atol=0.02)


def test_an_old_fit_is_forgotten():
    network = lima()
    time, poa = clear_days(network)
    later, later_poa = clear_days(network, first=DATE + dt.timedelta(90))
    _, day = analyze(
        network.stations[0],
        network.analysis,
        [frame(time, 1.1 * poa), frame(later, 0.3 * later_poa)],
    )
    assert day.day.fit.source == "poa"


def test_the_thesis_rule_is_a_plain_line_or_poa():
    network = lima(detection={"fit": "thesis"})
    time, poa = clear_days(network, days=2)
    clear, overcast = days_of(network, time, np.repeat([1, 0.4], 1440) * (poa - 12) / 0.93)
    assert (clear.day.fit.m, clear.day.fit.b) == pytest.approx((0.93, 12), rel=1e-4)
    assert (overcast.day.fit.m, overcast.day.fit.b, overcast.day.fit.source) == (1, 0, "poa")


@given(st.floats(0.5, 1.5), st.floats(-100, 150), st.integers(0, 1400), st.integers(0, 1440))
def test_gti_star_is_bounded_whatever_the_sensor_reads(gain, offset, start, length):
    network = lima()
    time, poa = clear_days(network)
    gti = 0.2 * poa
    span = slice(start, start + length)
    gti[span] = np.maximum(gain * poa[span] + offset, 0) * (poa[span] > 100)
    (day,) = days_of(network, time, gti)
    for samples in (day.samples, day.live):
        ratio = samples.gti_star[poa > 700] / poa[poa > 700]
        assert 0.8 <= ratio.min() <= ratio.max() <= 1.2
