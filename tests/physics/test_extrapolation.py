import numpy as np
import pandas as pd
import pvlib
import pytest

from sunsurge.messages.frame import Spectra
from sunsurge.physics.ape import BAND, BANDS, integrate
from sunsurge.physics.extrapolation import Geometry, am15g_ratio, broadband, departure_from_am15g
from sunsurge.physics.mount import Mount
from tests.studies.spectra.simulated import WAVELENGTH, cloudless

HELD_OUT = (1050.0, 1700.0)


def gti(wavelength, values, method, zenith, aoi, tilt):
    mount = Mount(0.0, 0.0, 0.0, "fixed", tilt, 180.0, 90.0, True, 2 / 7)
    geometry = Geometry.of(mount, np.array(zenith), np.array(aoi))
    spectra = Spectra(wavelength, values)
    return broadband(wavelength, spectra.values, geometry if method == "atmosphere" else None)[0]


def test_am15g_is_still_extrapolated_exactly():
    am15g = pvlib.spectrum.get_reference_spectra()["global"]
    found = gti(am15g.index.to_numpy(float), am15g.to_numpy(), "atmosphere", [48.19], [11.19], 37)
    assert found[0] == pytest.approx(1000.37, abs=0.005)


def test_albuquerques_infrared_is_predicted_from_the_silicon_band(data):
    table = pd.read_csv(data / "spectra/albuquerque-gni.csv", index_col=0)
    zenith = pd.read_csv(data / "spectra/albuquerque-weather.csv").apparent_zenith.to_numpy()
    wavelength, values = table.columns.to_numpy(float), table.to_numpy()[zenith < 80]
    zenith = zenith[zenith < 80]
    truth, ir = integrate(wavelength, values, [HELD_OUT, BANDS["ir"]]).irradiance

    shown = wavelength <= BAND[1]
    sky_view = (1 + np.cos(np.radians(zenith))) / 2
    geometry = Geometry(zenith, 0 * zenith, sky_view, pvlib.atmosphere.alt2pres(1600))
    departure = departure_from_am15g(wavelength[shown], values[:, shown], geometry, HELD_OUT)[1]
    thesis = ir * am15g_ratio(HELD_OUT, BANDS["ir"]) / truth - 1
    ours = (thesis + 1) * departure - 1
    assert np.sqrt(np.mean(thesis**2)) == pytest.approx(0.0775, abs=2e-4)
    assert np.sqrt(np.mean(ours**2)) < 0.03


def test_the_error_hardly_depends_on_the_simulated_atmosphere():
    random = np.random.default_rng(0)
    zenith, water, beta = random.uniform([0, 0.2, 0.01], [75, 5, 0.3], (200, 3)).T
    aoi = np.abs(zenith - 20)
    values = cloudless(zenith, aoi, 20, water=water, beta=beta)["poa_global"].T
    whole = np.trapezoid(values, WAVELENGTH)
    thesis, ours = (
        gti(WAVELENGTH, values, method, zenith, aoi, 20) / whole - 1
        for method in ("thesis", "atmosphere")
    )
    assert ours.std() < thesis.std() / 2
    assert abs(ours.mean()) < 0.01
