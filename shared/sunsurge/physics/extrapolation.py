"""Extrapolating a spectroradiometer's 350-1050 nm to the irradiance of the whole spectrum.

`extrapolated_gti` is the method of Zamalloa Jara (2024), which fills the unmeasured ends in the
proportions of the AM1.5G spectrum. `departure_from_am15g` corrects those proportions for the
atmosphere that each spectrum shows. `broadband` gives detection all that it needs of a spectrum.
"""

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
"""`BELOW` and `BEYOND` are the parts of AM1.5G that lie outside the measured band."""

IRRADIANCE_COLUMNS = ("gti_band", *(f"gti_{name}" for name in BANDS))
APE_COLUMNS = ("ape", *(f"ape_{name}" for name in BANDS))

MAX_GAP_NM = 50.0

_WIDTHS = np.diff([BAND, *BANDS.values()])

_BLUE: Band = (440.0, 500.0)
_RED: Band = (850.0, 885.0)
_VAPOUR: Band = (890.0, 990.0)
"""Gases hardly absorb in the blue and the red window. This is the water band at 940 nm."""

_TABLE = iqbal.bird_coefficients(angstrom_exponent=1.14)
_RAYLEIGH = iqbal.rayleigh_depth(_TABLE.wavelength)
_OZONE_CM = 0.34
_MAX_ANGLE = 85.0


class Geometry(NamedTuple):
    """How the sun and the sky stand to a sensor, with one value for each of its spectra.

    Attributes
    ----------
    zenith, aoi : array
        The sun's apparent zenith angle and its angle of incidence. [degrees]
    sky_view : array
        The share of the sky that the sensor sees, from 0 to 1.
    pressure : float
        Air pressure at the site. [Pa]
    """

    zenith: Floats
    aoi: Floats
    sky_view: Floats
    pressure: float

    @classmethod
    def of(cls, mount: Mount, zenith: Floats, aoi: Floats) -> "Geometry":
        """Build the geometry of a mount, with a sky view of (1 + cos tilt) / 2 or 0 for a beam."""
        sky_view = (1 + mount.cos_tilt(zenith, aoi)) / 2 * (mount.plane != "direct-normal")
        return cls(zenith, aoi, sky_view, alt2pres(mount.altitude))


def broadband(
    wavelength: Floats, values: Floats | Singles, geometry: Geometry | None = None
) -> tuple[Floats, dict[str, Floats]]:
    """Calculate each spectrum's extrapolated GTI, and its irradiance and APE by band.

    A spectrum's result is the same, bit for bit, whichever other spectra come with it.

    Parameters
    ----------
    wavelength : array
        It must pass `require_band`. [nm]
    values : array
        Spectral irradiance, with one row for each spectrum. [W/m2/nm]
    geometry : Geometry, optional
        If it is given, the extrapolation is corrected by `departure_from_am15g`.

    Returns
    -------
    gti : array
        NaN where a bin within 350-1050 nm is NaN or infinite. [W/m2]
    columns : dict of arrays
        `IRRADIANCE_COLUMNS` [W/m2] and `APE_COLUMNS` [eV]. Such a bin makes NaN of its own band
        and of the whole band. APE is also NaN in the dark.

    References
    ----------
    Zamalloa Jara (2024), equations 3.1 and 3.4 onward.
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


def extrapolated_gti(
    uv: Floats, vis: Floats, ir: Floats, departure: Floats | None = None
) -> Floats:
    """Calculate the irradiance of the whole spectrum, 280-4000 nm, from three measured bands.

    Each unmeasured end is taken to follow the nearest band as it does in AM1.5G, whose integral
    between two wavelengths is R::

        GTI = uv R(280, 350) / R(350, 400) + uv + vis + ir + ir R(1050, 4000) / R(700, 1050)

    Parameters
    ----------
    uv, vis, ir : array
        Irradiance in 350-400, 400-700 and 700-1050 nm. [W/m2]
    departure : array, optional
        Two rows of factors for the two ratios, from `departure_from_am15g`.

    Returns
    -------
    array
        NaN where any input is NaN. [W/m2]

    References
    ----------
    Zamalloa Jara (2024), equation 3.1.
    """
    below = uv * am15g_ratio(BELOW, BANDS["uv"])
    beyond = ir * am15g_ratio(BEYOND, BANDS["ir"])
    if departure is not None:
        below, beyond = below * departure[0], beyond * departure[1]
    return below + (uv + vis + ir) + beyond


@functools.cache
def am15g_ratio(band: Band, to: Band) -> float:
    """Calculate one band's irradiance over another's, in the global spectrum of ASTM G173.

    Parameters
    ----------
    band, to : (float, float)
        The bands of the numerator and the denominator, within 280-4000. [nm]
    """
    (part,), (whole,) = integrate(*_am15g(), [band, to]).irradiance
    return float(part / whole)


def departure_from_am15g(
    wavelength: Floats, values: Floats | Singles, geometry: Geometry, beyond: Band = BEYOND
) -> Floats:
    """Calculate the factors that correct the two AM1.5G ratios for each spectrum's atmosphere.

    Iqbal's model gives each ratio for the spectrum's air mass, aerosol and water vapour::

        factor = modelled ratio for the spectrum / modelled ratio for AM1.5G

    The model's own bias therefore cancels, and AM1.5G itself gets 1.

    Parameters
    ----------
    wavelength : array
        It must rise and cover 440-990. [nm]
    values : array
        Spectral irradiance, with one row for each spectrum. [W/m2/nm]
    geometry : Geometry
        The sun's angles for each spectrum.
    beyond : (float, float), default (1050, 4000)
        The long-wave band to predict. A narrower one can be checked against a measurement. [nm]

    Returns
    -------
    array
        One row of factors for below the measured band and one for beyond it. Both are 1, never
        NaN, where a window that the method reads is dark or NaN, where an angle is NaN, and
        where the sun is within 5 degrees of the horizon or of the plane.

    References
    ----------
    Iqbal (1983), for the transmittances. The correction is sunsurge's own.
    """
    windows = integrate(wavelength, values, (_BLUE, _RED, _VAPOUR)).irradiance
    lit = (windows > DARK * np.diff([_BLUE, _RED, _VAPOUR])) & np.isfinite(windows)
    rows = lit.all(axis=0) & (np.maximum(geometry.zenith, geometry.aoi) < _MAX_ANGLE)
    factors = np.ones((2, len(rows)))
    if rows.any():
        zenith, aoi, sky_view, pressure = geometry
        sunlit = Geometry(zenith[rows], aoi[rows], sky_view[rows], pressure)
        factors[:, rows] = _modelled_ratios(
            windows[:, rows], sunlit, beyond
        ) / _modelled_am15g_ratios(beyond)
    return factors


def _modelled_ratios(windows: Floats, geometry: Geometry, beyond: Band) -> Floats:
    """Give a dry, clean sky the aerosol and water that `windows` show, and return its ratios.

    Only the spectrum's shape is used, so a cloud's dimming or a calibration does not matter.
    """
    blue, red, vapour = windows
    sky = _dry_clean_spectra(geometry)

    # Aerosol takes more blue than red, so the two windows give beta times the air mass.
    model_blue, model_red = _band_irradiance(sky, _BLUE, _RED)
    reddening = np.log(red / blue * model_blue / model_red) / _aerosol_contrast()
    sky *= np.exp(-np.clip(reddening, -1, 2)[:, np.newaxis] * _TABLE.aerosol)

    # The depth of the 940 nm band against the window beside it gives the water along the beam.
    model_red, model_vapour = _band_irradiance(sky, _RED, _VAPOUR)
    water = np.interp(vapour / red * model_red / model_vapour, *_curve_of_growth())
    sky *= np.exp(-iqbal.water_depth(water[:, np.newaxis] * _TABLE.water))

    below, uv, past, ir = _band_irradiance(
        sky, (_TABLE.wavelength[0], BELOW[1]), BANDS["uv"], beyond, BANDS["ir"]
    )
    return np.array([below / uv, past / ir])


def _dry_clean_spectra(geometry: Geometry) -> Floats:
    """Model the beam, plus the half of the Rayleigh-scattered light that comes down."""
    zenith, aoi, sky_view = (column[:, np.newaxis] for column in geometry[:3])
    mass = iqbal.relative_air_mass(zenith) * (geometry.pressure / iqbal.STANDARD_PRESSURE)
    absorbed = iqbal.gas_depth(mass * _TABLE.gases)
    absorbed += iqbal.ozone_mass(zenith) * (_OZONE_CM * _TABLE.ozone)
    beam = np.exp(-mass * _RAYLEIGH)
    diffuse = (1 - beam) * (0.5 * np.cos(np.radians(zenith)) * sky_view)
    in_plane: Floats = beam * np.cos(np.radians(aoi)) + diffuse
    return in_plane * np.exp(-absorbed) * _TABLE.extraterrestrial


def _band_irradiance(sky: Floats, *bands: Band) -> Floats:
    return integrate(_TABLE.wavelength, sky, bands).irradiance


@functools.cache
def _aerosol_contrast() -> float:
    """Return the blue window's optical depth minus the red one's, for a unit of beta."""
    blue, red = (
        np.interp(sum(band) / 2, _TABLE.wavelength, _TABLE.aerosol) for band in (_BLUE, _RED)
    )
    return float(blue - red)


@functools.cache
def _curve_of_growth() -> tuple[Floats, Floats]:
    """Tabulate the water band's transmittance, rising, against the cm of water along the beam."""
    water = np.geomspace(60, 0.02, 400)
    dry = _TABLE.extraterrestrial
    wet = dry * np.exp(-iqbal.water_depth(water[:, np.newaxis] * _TABLE.water))
    return _band_irradiance(wet, _VAPOUR)[0] / _band_irradiance(dry, _VAPOUR)[0], water


@functools.cache
def _modelled_am15g_ratios(beyond: Band) -> Floats:
    """Model ASTM G173, whose plane is tilted 37 degrees toward a sun at air mass 1.5."""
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
