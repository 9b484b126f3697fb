import numpy as np
import pytest
from scipy.ndimage import maximum_filter1d

from sunsurge.detection.quality import _highest_within
from sunsurge.messages.observation import Quality, Sky
from tests.detection.records import NOON, clear_days, days_of, lima


def flagged(samples):
    return {
        Quality(flag): np.flatnonzero(samples.quality == flag)
        for flag in set(samples.quality) - {0}
    }


@pytest.mark.parametrize("record", [1845, 1891, 2177])
def test_the_published_records_pass(record):
    network = lima()
    time, gti = clear_days(network)
    gti[NOON] = record
    (day,) = days_of(network, time, gti)
    assert not day.samples.quality.any()
    assert day.day.peak == record


def test_the_limit_follows_the_plane():
    morning = 7 * 60 + 15
    for tilt, expected in ((0, Quality.IMPOSSIBLE), (70, Quality.GOOD)):
        network = lima(tilt=tilt, azimuth=100)
        time, gti = clear_days(network)
        gti[morning] = 1400
        assert days_of(network, time, gti)[0].samples.quality[morning] == expected


def test_a_glitch_costs_an_hour_and_a_long_fault_six():
    network = lima()
    for minutes, suspect in ((1, 70), (120, 360)):
        time, gti = clear_days(network)
        gti[500 - minutes : 500] = 4000 + np.arange(minutes)
        gti[530] = 1200
        (day,) = days_of(network, time, gti)
        assert flagged(day.samples)[Quality.SUSPECT].tolist() == list(range(500, 500 + suspect))
        assert day.events == []
        assert day.samples.gti[499] > 3999
        assert day.samples.sky[530] == Sky.UNDEFINED


def test_the_rise_into_a_fault_is_no_event_in_hindsight():
    network = lima()
    time, gti = clear_days(network)
    gti[NOON : NOON + 4] = 1500, 1900, 3000, 4000
    (day,) = days_of(network, time, gti)
    assert day.live.quality[NOON] == Quality.GOOD
    assert day.events == []


@pytest.mark.parametrize("missing", [np.nan, np.inf, -9999])
def test_a_missing_reading_is_no_failure(missing):
    network = lima()
    time, gti = clear_days(network)
    gti[NOON] = missing
    assert {k: v.tolist() for k, v in flagged(days_of(network, time, gti)[0].samples).items()} == {
        Quality.MISSING: [NOON]
    }


def test_light_at_night():
    network = lima()
    time, gti = clear_days(network)
    gti[30:33] = 200, 210, 220
    (day,) = days_of(network, time, gti)
    assert flagged(day.samples)[Quality.NIGHT_LIGHT].tolist() == [30, 31, 32]
    assert not day.samples.quality[400:].any()


@pytest.mark.parametrize("value", [0, 640, 1400])
def test_a_stuck_value_is_flagged_from_its_start(value):
    network = lima()
    time, gti = clear_days(network)
    gti[600:660] = value
    (day,) = days_of(network, time, gti)
    assert day.samples.quality[600:660].all()
    assert day.live.quality[659] == Quality.STUCK
    assert not day.samples.quality[:600].any()
    assert day.events == []


def test_no_direct_beam_under_cloud_is_not_stuck():
    network = lima(plane="direct-normal")
    time, gti = clear_days(network)
    gti[600:800] = 0
    assert not days_of(network, time, gti)[0].samples.quality.any()


@pytest.mark.parametrize("ceiling", [1400, None])
def test_a_loggers_ceiling_is_flagged_whether_or_not_it_is_known(ceiling):
    network = lima(ceiling=ceiling)
    time, gti = clear_days(network)
    gti[NOON : NOON + 4] = 1400
    found = flagged(days_of(network, time, gti)[0].samples)
    assert list(found) == [Quality.CEILING]
    assert found[Quality.CEILING].tolist() == list(range(NOON, NOON + 4))


@pytest.mark.parametrize("hours", [-2, 2, 5])
def test_a_wrong_clock_spoils_the_next_day_too(hours):
    network = lima()
    time, gti = clear_days(network, days=2)
    _, second = days_of(network, time, np.roll(gti, hours * 60))
    assert second.samples.quality[NOON] == Quality.CLOCK
    assert second.events == []


@pytest.mark.parametrize("label", ["start", "end"])
def test_hourly_means_around_sunrise_pass(label):
    time, poa = clear_days(lima())
    hourly = time[::60] + (3_600_000 if label == "end" else 0)
    (day,) = days_of(lima(3600, label=label), hourly, poa.reshape(24, 60).mean(axis=1))
    assert not day.samples.quality.any()
    np.testing.assert_allclose(day.samples.k_star[8:16], 1, atol=0.01)


def test_one_value_on_both_sides_of_a_gap_is_not_stuck():
    network = lima(1)
    time, gti = clear_days(network)
    rows = [NOON * 60, (NOON + 28) * 60]
    (day,) = days_of(network, time[rows], np.full(2, gti[rows[0]]))
    assert day.samples.quality.tolist() == [Quality.GOOD] * 2


@pytest.mark.parametrize("reach", [1, 5, 6, 185, 720, 2000])
def test_the_highest_within_reach_is_scipys(reach):
    values = np.random.default_rng(reach).random(1441)
    expected = maximum_filter1d(values, min(2 * reach, 1440) + 1, mode="wrap")
    assert np.array_equal(_highest_within(reach, values), expected)
