"""Simulated weather, described rightly and wrongly."""

import functools

import numpy as np
import pandas as pd
import pytest

from sunsurge.config.site import Sensor, Station
from sunsurge.core.times import DAY, day_start
from sunsurge.io.recording import open_recording
from sunsurge.io.site import SiteOptions
from sunsurge.messages.frame import join
from sunsurge.simulation.instruments import simulate
from tests.detection.records import DATE
from tests.io.reading import warnings_of

MADRID = {"lat": 40.45, "lon": -3.73, "tilt": 35}
PERTH = {"lat": -31.95, "lon": 115.86, "tilt": 30}
LIMA = {"lat": -12.07, "lon": -77.08, "tilt": 0}


@functools.cache
def weather(lat, lon, tilt, seed):
    sensors = (Sensor(id="gti", step=60, tilt=tilt),)
    station = Station(id="s", latitude=lat, longitude=lon, altitude=100, sensors=sensors)
    start = day_start(DATE, lon)
    frame = join(list(simulate(station, start, start + 4 * DAY, seed)))
    return pd.Series(frame.values["gti"], pd.to_datetime(frame.time, unit="ms"), name="gti")


@pytest.fixture
def check(tmp_path):
    def against_the_sun(series, **site):
        series.rename("irradiance").to_csv(path := tmp_path / "sun.csv", float_format="%.4f")
        return open_recording([path], SiteOptions(**{"altitude": 100, "tz": "UTC"} | site))

    return against_the_sun


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("site", [MADRID, PERTH, LIMA], ids=["madrid", "perth", "lima"])
def test_no_weather_raises_a_doubt(check, site, seed):
    series = weather(**site, seed=seed)
    peak = int(np.argmax(series))
    for part in (series, series * 0.15, series[peak - 15 : peak + 15]):
        recording = check(part, **site)
        assert (warnings_of(recording), recording.doubtful) == ([], False)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("site", "mistake", "factor", "cause"),
    [
        (LIMA, {"tz": "UTC-5"}, 1, "5 h ahead of the sun: the time zone"),
        (MADRID, {"tz": "UTC+2"}, 1, "2 h behind the sun: the time zone"),
        (PERTH, {"lon": -115.86}, 1, "longitude 115.86: its sign is probably flipped"),
        (MADRID, {"azimuth": 0}, 1, "face the other way, toward azimuth 180"),
        (MADRID, {"azimuth": 90}, 1, "--azimuth"),
        (LIMA, {}, 0.001, "give --unit kW/m2"),
        (LIMA, {}, 60, "give --unit J/m2"),
        (PERTH, {}, 8.5, "cannot be W/m2"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_likely_cause_is_named(check, site, mistake, factor, cause, seed):
    recording = check(weather(**site, seed=seed) * factor, **site | mistake)
    assert cause in warnings_of(recording)[0]
    assert recording.doubtful


def test_a_mistake_makes_no_events_unless_the_user_insists(sunsurge, tmp_path):
    weather(**LIMA, seed=0).to_csv(path := tmp_path / "sun.csv")
    command = ["analyze", path, "--lat=-12.07", "--lon=-77.08", "--tz=UTC-3", "--out", tmp_path]

    status, _, err = sunsurge(*command, "--no-report")
    assert (status, "time zone" in err) == (0, True)
    assert pd.read_csv(tmp_path / "events.csv").empty

    sunsurge(*command, "--no-report", "--trust")
    assert not pd.read_csv(tmp_path / "events.csv").empty
