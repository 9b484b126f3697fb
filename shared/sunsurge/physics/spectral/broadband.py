"""What detection needs of a spectrum."""

import numpy as np
from pvlib.atmosphere import alt2pres

from sunsurge.config.sensor import Sensor
from sunsurge.core.arrays import Floats
from sunsurge.core.errors import InputError
from sunsurge.messages.frame import Spectra
from sunsurge.physics.atmosphere.bird import cos_tilt
from sunsurge.physics.spectral.ape import BAND, BANDS, photon_energy
from sunsurge.physics.spectral.extrapolation import Geometry, departure_from_am15g, extrapolated_gti
from sunsurge.physics.spectral.integrals import integrate

IRRADIANCE_COLUMNS = ("gti_band", *(f"gti_{name}" for name in BANDS))
APE_COLUMNS = ("ape", *(f"ape_{name}" for name in BANDS))

MAX_GAP_NM = 50.0

_WIDTHS = np.diff([BAND, *BANDS.values()])


def broadband(
    spectra: Spectra, sensor: Sensor, zenith: Floats, aoi: Floats, altitude: float
) -> tuple[Floats, dict[str, Floats]]:
    """Each spectrum's extrapolated GTI, and its extra columns: `gti_band`, `ape` and the bands.

    Irradiance is in W/m2 and APE in eV. GTI is NaN where a bin within 350-1050 nm is not a
    number. A spectrum's result is the same, bit for bit, whichever others come with it.
    """
    by_band = np.array(integrate(spectra.wavelength, spectra.values, tuple(BANDS.values())))
    by_band[~np.isfinite(by_band)] = np.nan
    whole = by_band[:, :1] + by_band[:, 1:2] + by_band[:, 2:]
    irradiance, moment = np.concatenate([whole, by_band], axis=1)
    ape = photon_energy(irradiance, moment, _WIDTHS)
    departure = None
    if sensor.extrapolation == "atmosphere":
        sky_view = (1 + cos_tilt(sensor, zenith, aoi)) / 2 * (sensor.plane != "direct-normal")
        geometry = Geometry(zenith, aoi, sky_view, alt2pres(altitude))
        departure = departure_from_am15g(spectra.wavelength, spectra.values, geometry)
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
