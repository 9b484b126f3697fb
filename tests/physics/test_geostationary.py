import numpy as np
import pyproj
import pytest

from sunsurge.physics.geostationary import Geostationary
from tests.io.satellite.scenes import HEIGHT, geos


@pytest.mark.parametrize(
    ("place", "angles"),
    [((33.846162, -84.690932), (-0.024052, 0.095340)), ((-12.07, -77.08), (-0.006297, -0.036860))],
)
def test_the_navigation_check_holds(place, angles):
    assert Geostationary(-75.0).scan_angles(*np.array(place)) == pytest.approx(angles, abs=5e-7)


@pytest.mark.parametrize(("origin", "sweep"), [(-75.0, "x"), (-137.0, "x"), (0.0, "y")])
def test_it_agrees_with_pyproj_over_the_disk_and_sees_nothing_else(origin, sweep):
    latitude, longitude = np.mgrid[-89:90:0.7, -180:180:0.7].reshape(2, -1)
    satellite = Geostationary(origin, sweep=sweep)
    ours = np.array(satellite.scan_angles(latitude, longitude))
    theirs = np.array(geos(origin, sweep)(longitude, latitude)) / HEIGHT
    seen = np.isfinite(theirs[0])
    assert seen.sum() > 40_000
    np.testing.assert_array_equal(np.isfinite(ours[0]), seen)
    np.testing.assert_allclose(ours[:, seen], theirs[:, seen], rtol=0, atol=1e-12)


def test_parallax_at_lima_is_a_quarter_of_the_height_away_from_the_satellite():
    latitude, longitude = Geostationary(-75.0).apparent(*np.array([-12.07, -77.08]), 10_000.0)
    bearing, _, metres = pyproj.Geod(ellps="GRS80").inv(-77.08, -12.07, longitude, latitude)
    assert metres / 10_000 == pytest.approx(0.26, abs=0.005)
    assert bearing == pytest.approx(-170, abs=1)


def test_a_cloud_on_the_ground_has_no_parallax():
    place = np.array([[50.0, -30.0], [-100.0, -20.0]])
    np.testing.assert_allclose(Geostationary(-75.0).apparent(*place, 0.0), place, atol=1e-9)
