import datetime as dt

import numpy as np
import pandas as pd
import pvlib
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sunsurge.config.site import Sensor, Station
from sunsurge.physics.clearsky import clear_sky


def mount(latitude, longitude, altitude=100.0, **plane):
    sensor = Sensor(id="gti", step=60, **plane)
    station = Station(
        id="s", latitude=latitude, longitude=longitude, altitude=altitude, sensors=(sensor,)
    )
    return station.mount(sensor)


def by_pvlib(mount, time):
    index = pd.to_datetime(time, unit="ms", utc=True)
    site = pvlib.location.Location(mount.latitude, mount.longitude, altitude=mount.altitude)
    sun, sky = site.get_solarposition(index), site.get_clearsky(index)
    tilt, azimuth = mount.tilt, mount.azimuth
    if mount.plane == "single-axis":
        tracker = pvlib.tracking.singleaxis(sun.apparent_zenith, sun.azimuth, tilt, azimuth)
        tilt, azimuth = tracker.surface_tilt, tracker.surface_azimuth
    elif mount.plane != "fixed":
        tilt, azimuth = sun.apparent_zenith, sun.azimuth
    total = pvlib.irradiance.get_total_irradiance(
        tilt, azimuth, sun.apparent_zenith, sun.azimuth, sky.dni, sky.ghi, sky.dhi
    )
    poa = sky.dni if mount.plane == "direct-normal" else total.poa_global
    return poa.fillna(0).to_numpy(), sun.apparent_zenith.to_numpy()


@settings(max_examples=40)
@given(
    latitude=st.floats(-89, 89),
    longitude=st.floats(-179.9, 179.9),
    altitude=st.floats(0, 5000),
    date=st.dates(dt.date(1995, 1, 1), dt.date(2060, 1, 1)),
    plane=st.sampled_from(["fixed", "single-axis", "global-normal", "direct-normal"]),
    tilt=st.floats(0, 60),
    azimuth=st.floats(0, 360),
)
def test_the_grid_is_pvlibs_clear_sky(latitude, longitude, altitude, date, plane, tilt, azimuth):
    here = mount(latitude, longitude, altitude, plane=plane, tilt=tilt, azimuth=azimuth)
    curve = clear_sky(here, date)
    poa, zenith = by_pvlib(here, curve.start + 60_000 * np.arange(1441))
    up = zenith < 89
    np.testing.assert_allclose(curve.poa[up], poa[up], atol=0.01)
    np.testing.assert_allclose(curve.zenith[up], zenith[up], atol=1e-4)
    assert np.isfinite(curve.poa).all()


def test_interpolation_stays_within_two_hundredths_at_lima():
    lima = mount(-12.07, -77.08, tilt=20)
    curve = clear_sky(lima, dt.date(2024, 2, 29))
    time = curve.start + np.arange(0, 86_400_000, 7_000)
    poa, zenith = by_pvlib(lima, time)
    assert np.abs(curve.at(curve.poa, time) - poa)[zenith < 80].max() < 0.02


@pytest.mark.parametrize(("latitude", "azimuth"), [(-12, 0), (40, 180)])
def test_a_sensor_faces_the_equator_unless_told(latitude, azimuth):
    assert mount(latitude, 0, tilt=20).azimuth == azimuth
