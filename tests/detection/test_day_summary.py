import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sunsurge.config.analysis import DayClasses
from sunsurge.detection.day_summary import classify, minute_means, summarize
from sunsurge.messages.detection import DaySummary
from tests.studies.resource.records import FIRST, clear, curve_of, hour_of, station


def summary(site, gti, date=FIRST):
    curve, sensor = curve_of(site, date), site.sensors[0]
    minutes = minute_means(gti.index.to_numpy(), gti.to_numpy(), curve, sensor)
    return summarize(minutes, curve, sensor, DayClasses())


@pytest.mark.parametrize("label", ["start", "end"])
@pytest.mark.parametrize("step", [10, 40, 60, 90, 300, 600, 900, 1800, 3600, 10800, 86400])
def test_every_step_gives_the_days_energy(step, label):
    site = station(step, label=label)
    day = summary(site, clear(site))
    assert day.irradiation_wh_m2 == pytest.approx(curve_of(site).poa.sum() / 60, rel=0.003)
    assert day.peak_sun_hours == pytest.approx(day.irradiation_wh_m2 / 1000, abs=1e-4)
    assert day.completeness == 1
    assert day.day_class == ("clear" if step <= 900 else None)
    assert (day.fractal_dimension is None) == (step > 900)


def test_clearness_index_against_the_closed_form():
    """On the equator at an equinox, a day above the atmosphere has 24 / pi hours of full sun."""
    site, equinox = station(), dt.date(2021, 3, 20)
    day = summary(site, clear(site, first=equinox), equinox)
    above = curve_of(site, equinox).dni_extra * 24 / np.pi
    assert day.kt == pytest.approx(day.irradiation_wh_m2 / above, rel=0.003)


@pytest.mark.parametrize(
    "mount", [{"tilt": 40}, {"plane": "single-axis"}, {"plane": "global-normal"}]
)
def test_other_planes_are_classed_alike(mount):
    site = station(latitude=40, **mount)
    assert summary(site, clear(site)).day_class == "clear"
    assert summary(site, clear(site) * 0.3).day_class == "overcast"


def test_a_wall_in_shade_has_a_total_and_no_clearness():
    site = station(latitude=40, tilt=90, azimuth=0)
    day = summary(site, clear(site))
    assert day.irradiation_wh_m2 > 0
    assert (day.kt, day.day_class) == (None, None)


def test_broken_cloud_is_partly_cloudy():
    gti = clear(station())
    shade = np.random.default_rng(0).random(len(gti) // 6).repeat(6) < 0.4
    assert summary(station(), gti * np.where(shade, 0.3, 1.1)).day_class == "partly_cloudy"


def test_a_large_gap_is_marked_and_a_small_one_made_good():
    site, gti = station(), clear(station())
    hour, whole = hour_of(gti), summary(site, gti).irradiation_wh_m2
    assert summary(site, gti[hour < 12.2]) == DaySummary(completeness=pytest.approx(0.5, abs=0.01))
    small = summary(site, gti[(hour < 12) | (hour > 12.5)])
    assert small.completeness == pytest.approx(0.93, abs=0.01)
    assert small.irradiation_wh_m2 == pytest.approx(whole, rel=0.001)
    assert summary(site, gti[gti > 0]).completeness == pytest.approx(1, abs=1e-3)
    assert summary(site, gti[:0]) == DaySummary(completeness=0)


@pytest.mark.parametrize("offset", [-8, 8])
def test_an_offset_at_night_is_not_sunlight(offset):
    site, gti = station(), clear(station())
    with_offset = summary(site, gti.where(gti > 0, offset)).irradiation_wh_m2
    assert with_offset == pytest.approx(summary(site, gti).irradiation_wh_m2, abs=8)


def test_peaks_have_no_total():
    site = station(3600, label="end", statistic="max")
    assert summary(site, clear(site)) == DaySummary(completeness=1)


def test_polar_night_and_midnight_sun():
    site, june, december = station(latitude=80), dt.date(2021, 6, 21), dt.date(2021, 12, 21)
    night = summary(site, clear(site, first=december), december)
    assert night == DaySummary(irradiation_wh_m2=0, peak_sun_hours=0, completeness=1)
    assert summary(site, clear(site, first=june), june).day_class == "clear"


@given(st.integers(0, 999), st.sampled_from([60, 300, 3600]), st.floats(0, 0.5), st.floats(0.1, 1))
def test_gaps_never_lower_a_total(seed, step, lost, clearness):
    site = station(step, label="end")
    gti = clear(site) * clearness
    day = summary(site, gti[np.random.default_rng(seed).random(len(gti)) >= lost])
    assert 0 <= day.completeness <= 1
    if day.irradiation_wh_m2 is None:
        assert day.completeness <= 0.9
    else:
        whole = summary(site, gti).irradiation_wh_m2
        assert day.irradiation_wh_m2 == pytest.approx(whole, rel=0.003)


def test_the_papers_rule():
    limits = DayClasses(clear_dimension=1.2, overcast_dimension=1.6, overcast_kt=0.5)
    days = [(1.2, 0.5), (1.21, 0.5), (1.6, 0.9), (1.61, 0.9), (1.0, 0.49), (np.nan, 0.2)]
    expected = ["clear", "partly_cloudy", "partly_cloudy", "overcast", "overcast", None]
    assert [classify(d, kt, limits) for d, kt in days] == expected
