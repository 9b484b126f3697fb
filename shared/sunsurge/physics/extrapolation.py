"""From a spectroradiometer's 350-1050 nm to the irradiance of the whole spectrum."""

import functools
from typing import NamedTuple

import numpy as np
from pvlib.atmosphere import alt2pres
from pvlib.spectrum import get_reference_spectra

from sunsurge.core.arrays import Floats, Singles
from sunsurge.core.errors import InputError
from sunsurge.physics import iqbal
from sunsurge.physics.ape import BAND, BANDS, DARK, Band, integrate, photon_energy
from sunsurge.physics.mount import Mount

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

    @classmethod
    def of(cls, mount: Mount, zenith: Floats, aoi: Floats) -> "Geometry":
        sky_view = (1 + mount.cos_tilt(zenith, aoi)) / 2 * (mount.plane != "direct-normal")
        return cls(zenith, aoi, sky_view, alt2pres(mount.altitude))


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


IRRADIANCE_COLUMNS = ("gti_band", *(f"gti_{name}" for name in BANDS))
APE_COLUMNS = ("ape", *(f"ape_{name}" for name in BANDS))

MAX_GAP_NM = 50.0

_WIDTHS = np.diff([BAND, *BANDS.values()])


def broadband(
    wavelength: Floats, values: Floats | Singles, geometry: Geometry | None = None
) -> tuple[Floats, dict[str, Floats]]:
    """Each spectrum's extrapolated GTI, and its extra columns: `gti_band`, `ape` and the bands.

    Irradiance is in W/m2 and APE in eV. GTI is NaN where a bin within 350-1050 nm is not a
    number. A spectrum's result is the same, bit for bit, whichever others come with it.
    """
    by_band = np.array(integrate(wavelength, values, tuple(BANDS.values())))
    by_band[~np.isfinite(by_band)] = np.nan
    whole = by_band[:, :1] + by_band[:, 1:2] + by_band[:, 2:]
    irradiance, moment = np.concatenate([whole, by_band], axis=1)
    ape = photon_energy(irradiance, moment, _WIDTHS)
    departure = None if geometry is None else departure_from_am15g(wavelength, values, geometry)
    _, uv, vis, ir = irradiance
    gti = extrapolated_gti(uv, vis, ir, departure)
    return gti, dict(zip(IRRADIANCE_COLUMNS + APE_COLUMNS, [*irradiance, *ape], strict=True))


def require_band(wavelength: Floats) -> None:
    """Raise `InputError` unless the wavelengths rise and cover 350-1050 nm with no wide gap."""
    if not (np.isfinite(wavelength).all() and (wavelength[1:] > wavelength[:-1]).all()):
        raise InputError("A spectrum's wavelengths must rise. Sort them, and give each only once.")
    if not wavelength.size or wavelength[0] > BAND[0] or wavelength[-1] < BAND[1]:
        span = f"{wavelength[0]:g}-{wavelength[-1]:g} nm" if wavelength.size else "nothing"
        raise InputError(
            f"The spectra cover {span}, and GTI and APE need {BAND[0]:g}-{BAND[1]:g} nm. "
            "Export the instrument's whole range, with wavelengths in nm."
        )
    inside = (wavelength[1:] > BAND[0]) & (wavelength[:-1] < BAND[1])
    if (gaps := np.flatnonzero(inside & (np.diff(wavelength) > MAX_GAP_NM))).size:
        raise InputError(
            f"The spectra have nothing between {wavelength[gaps[0]]:g} and "
            f"{wavelength[gaps[0] + 1]:g} nm, and GTI and APE need a value at least every "
            f"{MAX_GAP_NM:g} nm through {BAND[0]:g}-{BAND[1]:g} nm. Export every wavelength."
        )
