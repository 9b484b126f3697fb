from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime, least_squares

from sunsurge.io.spectrum_table import read_table
from sunsurge.physics.iqbal import DirectBeam, bird_coefficients
from sunsurge.physics.retrieval import LOWER, START, UPPER, relative_residuals, retrieve
from tests.studies.spectra.simulated import cloudless

TABLES = Path(__file__).parent / "tables"
SOLVERS = ("newton", "armijo")
BIRD = bird_coefficients(1.14)

atmospheres = st.tuples(st.floats(0.15, 0.6), st.floats(0.005, 0.8), st.floats(0.1, 8)).map(
    np.array
)


def paper(name, zenith):
    table = read_table(TABLES / f"{name}.csv")
    return table.model(zenith, 89300, 232), table.columns["measured"]


def scipy_optimum(model, measured, solver):
    residuals = relative_residuals(model, measured)
    bounds = (LOWER, UPPER) if solver == "newton" else (-np.inf, np.inf)
    tolerances = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-14)
    return least_squares(lambda x: residuals(x)[0], START, bounds=bounds, **tolerances)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("name", "zenith"), [("visible", 0), ("visible", 60), ("visible", 70), ("infrared", 0)]
)
def test_the_papers_tables_reach_scipys_optimum(name, zenith, solver):
    fit = retrieve(*paper(name, zenith), solver)
    optimum = scipy_optimum(*paper(name, zenith), solver)
    both = slice(0, 2) if name == "visible" else slice(1, 3)
    assert fit.sum_of_squares == pytest.approx(2 * optimum.cost, rel=1e-8)
    assert fit.parameters[both] == pytest.approx(optimum.x[both], abs=1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("zenith", "ozone", "beta", "rmbe", "rrmse"),
    [(60, 0.2037, 0.0386, 0.133, 2.42), (65, 0.2837, 0.0195, 0.105, 2.06)],
)
def test_visible_check_values(solver, zenith, ozone, beta, rmbe, rrmse):
    fit = retrieve(*paper("visible", zenith), solver)
    found = {name: round(estimate.value, 4) for name, estimate in fit.estimates.items()}
    assert found == {"ozone_cm": ozone, "beta": beta}
    assert (round(fit.rmbe_percent, 3), round(fit.rrmse_percent, 2)) == (rmbe, rrmse)


def test_infrared_check_values():
    model, measured = paper("infrared", 0)
    fit = retrieve(model, measured)
    assert fit.estimates.keys() == {"beta", "water_cm"}
    assert fit.estimates["beta"].value == pytest.approx(1)
    assert [estimate.at_bound for estimate in fit.estimates.values()] == [True, False]
    assert fit.estimates["water_cm"].value == pytest.approx(2.70, abs=0.005)
    assert fit.sum_of_squares == pytest.approx(0.3175, abs=5e-5)
    assert fit.turbidity is None
    printed, _ = relative_residuals(model, measured)(np.array([1.0889, 0.9499, 3.8342]))
    assert printed @ printed == pytest.approx(0.3295, abs=5e-5)


@given(atmospheres, st.floats(0, 80))
def test_the_derivatives_are_those_of_the_model(x, zenith):
    model = DirectBeam(BIRD, zenith, 90000)
    numeric = approx_fprime(x, lambda x: model(x)[0], 1e-8).T
    np.testing.assert_allclose(model(x)[1], numeric, rtol=1e-4, atol=1e-6)


def test_the_beam_is_pvlibs():
    ours, _ = DirectBeam(BIRD, 40.0, 101325)(np.array([0.3, 0.05, 1.4]))
    theirs = cloudless(40.0, 0.0, 0.0)
    expected = (theirs["dni"] / theirs["dni_extra"])[:, 0]
    np.testing.assert_allclose(ours / BIRD.extraterrestrial, expected, atol=2e-3)


@given(atmospheres, st.floats(0, 80), st.sampled_from([0, 0.01, 0.1]), st.sampled_from(SOLVERS))
def test_any_atmosphere_reaches_scipys_optimum(x, zenith, noise, solver):
    model = DirectBeam(BIRD, zenith, 90000)
    measured = model(x)[0] * np.random.default_rng(1).normal(1, noise, 122)
    measured[measured < 1e-3] = 0
    fit = retrieve(model, measured, solver)
    assert fit.converged
    with np.errstate(all="ignore"):
        best = 2 * scipy_optimum(model, measured, solver).cost
    assert fit.sum_of_squares <= best * (1 + 1e-8) + 1e-14


def test_the_uncertainties_are_the_scatter_of_repeats():
    model, random = DirectBeam(BIRD, 45.0, 90000), np.random.default_rng(0)
    truth = np.where(BIRD.wavelength < 1050, model(np.array([0.3, 0.1, 2.0]))[0], 0)
    fits = [
        retrieve(
            model, truth * random.normal(1, 0.01, 122) * random.normal(1, 0.01), calibration=0.01
        )
        for _ in range(200)
    ]
    values, sds, _ = np.array([list(fit.estimates.values()) for fit in fits]).T
    np.testing.assert_allclose(sds.mean(axis=1), values.std(axis=1), rtol=0.2)


def test_one_wavelength_cannot_tell_ozone_from_aerosol():
    model = DirectBeam(BIRD, 45.0, 90000)
    fit = retrieve(model, np.where(BIRD.wavelength == 550, model(START)[0], np.nan))
    assert fit.estimates == {}
