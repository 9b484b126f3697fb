import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sunsurge.detection.fractal import box_dimension, fourier_dimension

POINTS = 2**14
TIME = np.arange(POINTS) / POINTS
DIMENSIONS = (1.2, 1.35, 1.5, 1.65, 1.8)

pytestmark = pytest.mark.parametrize("estimate", [box_dimension, fourier_dimension])


def brownian(dimension, seed, points=POINTS):
    """Exact fractional Brownian motion, by circulant embedding."""
    power, lag = 2 * (2 - dimension), np.arange(points + 1.0)
    covariance = ((lag + 1) ** power - 2 * lag**power + abs(lag - 1) ** power) / 2
    spectrum = np.fft.fft(np.r_[covariance, covariance[-2:0:-1]]).real.clip(0)
    real, imaginary = np.random.default_rng(seed).normal(size=(2, 2 * points))
    return np.fft.fft(np.sqrt(spectrum) * (real + 1j * imaginary)).real[:points].cumsum()


def weierstrass(dimension, ratio):
    frequencies = ratio ** np.arange(int(20 / math.log(ratio)))
    return frequencies ** (dimension - 2) @ np.cos(2 * np.pi * frequencies[:, None] * TIME)


@pytest.mark.parametrize("dimension", DIMENSIONS)
def test_fractional_brownian_curves(estimate, dimension):
    for seed in range(10):
        assert estimate(brownian(dimension, seed)) == pytest.approx(dimension, abs=0.1)


@pytest.mark.parametrize("dimension", DIMENSIONS)
def test_weierstrass_curves(estimate, dimension):
    for ratio in (1.5, 2.0, 3.0, 5.0):
        assert estimate(weierstrass(dimension, ratio)) == pytest.approx(dimension, abs=0.1)


def test_smooth_curves(estimate):
    for curve in (np.sin(np.pi * TIME), np.sin(6 * np.pi * TIME), TIME**2, TIME, 0 * TIME + 7):
        assert estimate(curve) == pytest.approx(1, abs=0.02)


def test_a_gap_changes_little(estimate):
    curve = brownian(1.5, 0)
    curve[:100] = curve[5000:6000] = np.nan
    assert estimate(curve) == pytest.approx(1.5, abs=0.1)


def test_too_few_values_have_no_dimension(estimate):
    for curve in (np.empty(0), np.full(500, np.nan), brownian(1.5, 0, 31)):
        assert math.isnan(estimate(curve))


@given(st.integers(0, 999), st.integers(32, 400), st.floats(1e-3, 1e3), st.floats(-1e3, 1e3))
def test_units_do_not_matter(estimate, seed, points, scale, offset):
    curve = brownian(1.4, seed, points)
    assert 1 <= estimate(curve) <= 2
    assert estimate(curve * scale + offset) == pytest.approx(estimate(curve), abs=1e-6)
