"""From a spectroradiometer's 350-1050 nm to the irradiance of the whole spectrum."""

import functools
from typing import NamedTuple

import numpy as np
from pvlib.spectrum import get_reference_spectra

from sunsurge.core.arrays import Floats, Singles
from sunsurge.physics.atmosphere import iqbal
from sunsurge.physics.spectral.ape import BANDS, DARK
from sunsurge.physics.spectral.integrals import Band, integrate

BELOW: Band = (280.0, 350.0)
BEYOND: Band = (1050.0, 4000.0)

_BLUE: Band = (440.0, 500.0)
_RED: Band = (850.0, 885.0)
_VAPOUR: Band = (890.0, 990.0)
"""Two windows where the gases hardly absorb, and the water band at 940 nm."""

_TABLE = iqbal.bird_coefficients(angstrom_exponent=1.14)
_RAYLEIGH = iqbal.rayleigh_depth(_TABLE.wavelength)
_OZONE_CM = 0.34
_MAX_ANGLE = 85.0


class Geometry(NamedTuple):
    """How the sun stands to a sensor, for each of its spectra. Angles are in degrees."""

    zenith: Floats
    aoi: Floats
    sky_view: Floats
    """The share of the sky that the sensor sees."""
    pressure: float
    """Pa."""


def extrapolated_gti(
    uv: Floats, vis: Floats, ir: Floats, departure: Floats | None = None
) -> Floats:
    """Equation 3.1 of Zamalloa Jara (2024), from the three bands' irradiances in W/m2.

    What lies outside the measured band is taken to follow the nearest band as it does in
    AM1.5G, unless a `departure_from_am15g` corrects the two ratios.
    """
    below = uv * am15g_ratio(BELOW, BANDS["uv"])
    beyond = ir * am15g_ratio(BEYOND, BANDS["ir"])
    if departure is not None:
        below, beyond = below * departure[0], beyond * departure[1]
    return below + (uv + vis + ir) + beyond


@functools.cache
def am15g_ratio(band: Band, to: Band) -> float:
    """One band's irradiance over another's, in the global spectrum of ASTM G173."""
    (part,), (whole,) = integrate(*_am15g(), [band, to]).irradiance
    return float(part / whole)


def departure_from_am15g(
    wavelength: Floats, values: Floats | Singles, geometry: Geometry, beyond: Band = BEYOND
) -> Floats:
    """Two rows of factors for the AM1.5G ratios, below the band and beyond it.

    Each is a ratio that Iqbal's model gives for the spectrum's air mass, aerosol and water,
    over the same for AM1.5G. So the model's own bias cancels, and AM1.5G itself gets 1. So does
    a spectrum in the dark, or with the sun within 5 degrees of the horizon or of the plane.
    """
    seen = integrate(wavelength, values, (_BLUE, _RED, _VAPOUR)).irradiance
    lit = (seen > DARK * np.diff([_BLUE, _RED, _VAPOUR])) & np.isfinite(seen)
    rows = lit.all(axis=0) & (np.maximum(geometry.zenith, geometry.aoi) < _MAX_ANGLE)
    factors = np.ones((2, len(rows)))
    if rows.any():
        zenith, aoi, sky_view, pressure = geometry
        some = Geometry(zenith[rows], aoi[rows], sky_view[rows], pressure)
        factors[:, rows] = _modelled_ratios(seen[:, rows], some, beyond) / _of_am15g(beyond)
    return factors


def _modelled_ratios(seen: Floats, geometry: Geometry, beyond: Band) -> Floats:
    """Give a dry, clean sky the aerosol and the water that `seen` shows, and read off the ratios.

    Only the spectrum's shape is used, so a cloud's dimming or a calibration does not matter.
    """
    blue, red, vapour = seen
    sky = _dry_and_clean(geometry)

    model_blue, model_red = _bands(sky, _BLUE, _RED)
    reddening = np.log(red / blue * model_blue / model_red) / _aerosol_lever()
    sky *= np.exp(-np.clip(reddening, -1, 2)[:, np.newaxis] * _TABLE.aerosol)

    model_red, model_vapour = _bands(sky, _RED, _VAPOUR)
    water = np.interp(vapour / red * model_red / model_vapour, *_curve_of_growth())
    sky *= np.exp(-iqbal.water_depth(water[:, np.newaxis] * _TABLE.water))

    below, uv, past, ir = _bands(
        sky, (_TABLE.wavelength[0], BELOW[1]), BANDS["uv"], beyond, BANDS["ir"]
    )
    return np.array([below / uv, past / ir])


def _dry_and_clean(geometry: Geometry) -> Floats:
    """The beam, and the half of what Rayleigh scattering takes from it that comes down."""
    zenith, aoi, sky_view = (column[:, np.newaxis] for column in geometry[:3])
    mass = iqbal.relative_air_mass(zenith) * (geometry.pressure / iqbal.STANDARD_PRESSURE)
    absorbed = iqbal.gas_depth(mass * _TABLE.gases)
    absorbed += iqbal.ozone_mass(zenith) * (_OZONE_CM * _TABLE.ozone)
    beam = np.exp(-mass * _RAYLEIGH)
    diffuse = (1 - beam) * (0.5 * np.cos(np.radians(zenith)) * sky_view)
    in_plane: Floats = beam * np.cos(np.radians(aoi)) + diffuse
    return in_plane * np.exp(-absorbed) * _TABLE.extraterrestrial


def _bands(sky: Floats, *bands: Band) -> Floats:
    return integrate(_TABLE.wavelength, sky, bands).irradiance


@functools.cache
def _aerosol_lever() -> float:
    """The blue window's optical depth less the red one's, for each unit of beta along the beam."""
    blue, red = (
        np.interp(sum(each) / 2, _TABLE.wavelength, _TABLE.aerosol) for each in (_BLUE, _RED)
    )
    return float(blue - red)


@functools.cache
def _curve_of_growth() -> tuple[Floats, Floats]:
    """The water band's transmittance, rising, and the cm of water along the beam that give it."""
    water = np.geomspace(60, 0.02, 400)
    dry = _TABLE.extraterrestrial
    wet = dry * np.exp(-iqbal.water_depth(water[:, np.newaxis] * _TABLE.water))
    return _bands(wet, _VAPOUR)[0] / _bands(dry, _VAPOUR)[0], water


@functools.cache
def _of_am15g(beyond: Band) -> Floats:
    """ASTM G173's plane is tilted 37 degrees toward a sun at air mass 1.5, at sea level."""
    zenith, tilt = np.array([48.19]), np.array([37.0])
    sky_view = (1 + np.cos(np.radians(tilt))) / 2
    geometry = Geometry(zenith, zenith - tilt, sky_view, iqbal.STANDARD_PRESSURE)
    return _modelled_ratios(
        integrate(*_am15g(), (_BLUE, _RED, _VAPOUR)).irradiance, geometry, beyond
    )


@functools.cache
def _am15g() -> tuple[Floats, Floats]:
    spectrum = get_reference_spectra()["global"]
    return spectrum.index.to_numpy(float), spectrum.to_numpy(float)
