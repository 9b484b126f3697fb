import numpy as np
import pandas as pd
import pvlib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sunsurge.core.errors import InputError
from sunsurge.messages.frame import Spectra
from sunsurge.physics.ape import BANDS, average_photon_energy, integrate
from sunsurge.physics.extrapolation import (
    BELOW,
    BEYOND,
    Geometry,
    am15g_ratio,
    broadband,
    require_band,
)
from sunsurge.physics.mount import Mount

AM15G = pvlib.spectrum.get_reference_spectra()["global"]
GRID = AM15G.index.to_numpy(float)
LEVEL = Mount(0.0, 0.0, 100.0, "fixed", 0.0, 180.0, 90.0, True, 2 / 7)
METHODS = ("thesis", "atmosphere")


def columns(wavelength, values, extrapolation="thesis", zenith=48.2):
    spectra = Spectra(wavelength, np.asarray(values))
    zenith = np.broadcast_to(zenith, len(spectra.values))
    geometry = Geometry.of(LEVEL, zenith, zenith / 2) if extrapolation == "atmosphere" else None
    gti, extra = broadband(spectra.wavelength, spectra.values, geometry)
    return {"gti": gti, **extra}


def test_am15g_check_values():
    found = {name: column[0] for name, column in columns(GRID, AM15G).items()}
    assert [found["gti_band"], found["gti"]] == pytest.approx([760.90, 1000.37], abs=0.005)
    assert [found[name] for name in ("ape", "ape_uv", "ape_vis", "ape_ir")] == pytest.approx(
        [1.8761, 3.2930, 2.2524, 1.4578], abs=5e-5
    )
    assert am15g_ratio(BELOW, BANDS["uv"]) == pytest.approx(0.42607, abs=5e-6)
    assert am15g_ratio(BEYOND, BANDS["ir"]) == pytest.approx(0.75550, abs=5e-6)


def test_eko_check_values(data):
    table = pd.read_csv(data / "spectra/2023100609.CSV", skiprows=7).to_numpy()
    found = columns(table[:, 0].copy(), table[:, 1] / 1000)
    assert found["gti_band"][0] == pytest.approx(639.41, abs=0.005)
    assert found["ape"][0] == pytest.approx(1.84969, abs=5e-6)


def test_albuquerque_check_values(data):
    table = pd.read_csv(data / "spectra/albuquerque-gni.csv", index_col=0)
    found = columns(table.columns.to_numpy(float), table.loc["2014-01-16T12:12:30-0700"])
    assert [found["gti_band"][0], found["gti"][0]] == pytest.approx([848.91, 1116.85], abs=0.005)
    assert found["ape"][0] == pytest.approx(1.87292, abs=5e-6)


def test_ape_is_pvlibs():
    expected = pvlib.spectrum.average_photon_energy(AM15G.loc[350:1050])
    assert average_photon_energy(GRID, AM15G.to_numpy())[0] == pytest.approx(expected, rel=1e-12)


@given(st.integers(0, 2**32), st.integers(2, 40), st.floats(300, 600), st.floats(1, 400))
def test_edges_are_interpolated_exactly(seed, bins, low, width):
    random = np.random.default_rng(seed)
    grid = np.sort([300, 1000, *random.uniform(300, 1000, bins)])
    values = random.uniform(0, 2, len(grid))
    knots = np.union1d(grid[(grid > low) & (grid < low + width)], [low, low + width])
    expected = np.trapezoid(np.interp(knots, grid, values), knots)
    assert integrate(grid, values, [(low, low + width)]).irradiance[0, 0] == pytest.approx(expected)


@given(st.integers(0, 2**32), st.integers(150, 2048), st.integers(1, 150), st.sampled_from(METHODS))
def test_a_row_is_the_same_bit_for_bit_whatever_comes_with_it(seed, bins, rows, method):
    random = np.random.default_rng(seed)
    grid = np.linspace(300, 1100, bins)
    values = np.interp(grid, GRID, AM15G) * random.uniform(0, 2, (rows, bins))
    zenith = random.uniform(0, 95, rows)
    whole = columns(grid, np.asfortranarray(values), method, zenith)
    cuts = np.unique([0, rows, 1, *random.integers(0, rows, 3)])
    parts = [
        columns(grid, values[part], method, zenith[part]) for part in map(slice, cuts, cuts[1:])
    ]
    for name, column in whole.items():
        np.testing.assert_array_equal(np.concatenate([part[name] for part in parts]), column)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_only_a_bad_bin_inside_the_band_does_harm(method, bad):
    outside = np.where((GRID < 350) | (GRID > 1050), bad, AM15G)
    found = columns(GRID, [AM15G, outside, np.where(GRID == 500, bad, AM15G)], method)
    assert all(column[0] == column[1] for column in found.values())
    assert np.isnan([found["gti"][2], found["ape"][2]]).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", METHODS)
def test_the_dark_has_an_irradiance_but_no_ape(method):
    noise = np.random.default_rng(1).normal(0, 0.002, (50, len(GRID)))
    found = columns(GRID, [np.zeros_like(GRID), *noise], method, zenith=120.0)
    assert np.abs(found["gti"]).max() < 1
    assert np.isnan([found[name] for name in ("ape", "ape_uv", "ape_vis", "ape_ir")]).all()


@pytest.mark.parametrize(
    ("wavelength", "message"),
    [
        ([400, 1100], "cover 400-1100 nm"),
        ([0.35, 1.05], "in nm"),
        ([], "nothing"),
        ([300, 301, 1800], "nothing between 301 and 1800"),
        ([1100, 300], "must rise"),
        ([300, np.nan, 1100], "must rise"),
    ],
)
def test_unusable_wavelengths_are_refused(wavelength, message):
    with pytest.raises(InputError, match=message):
        require_band(np.array(wavelength, float))
