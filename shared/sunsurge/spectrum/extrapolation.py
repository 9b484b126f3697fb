"""From a spectroradiometer's 350-1050 nm to the irradiance of the whole spectrum."""

import functools

from pvlib.spectrum import get_reference_spectra

from sunsurge.arrays import Floats
from sunsurge.spectrum.ape import BANDS
from sunsurge.spectrum.integrals import Band, integrate

BELOW: Band = (280.0, 350.0)
BEYOND: Band = (1050.0, 4000.0)


def extrapolated_gti(uv: Floats, vis: Floats, ir: Floats) -> Floats:
    """Equation 3.1 of Zamalloa Jara (2024), from the three bands' irradiances in W/m2.

    What lies outside the measured band is taken to follow the nearest band as it does in AM1.5G.
    """
    return (
        uv * am15g_ratio(BELOW, BANDS["uv"])
        + (uv + vis + ir)
        + ir * am15g_ratio(BEYOND, BANDS["ir"])
    )


@functools.cache
def am15g_ratio(band: Band, to: Band) -> float:
    """One band's irradiance over another's, in the global spectrum of ASTM G173."""
    spectrum = get_reference_spectra()["global"]
    wavelength, values = spectrum.index.to_numpy(float), spectrum.to_numpy(float)
    (part,), (whole,) = integrate(wavelength, values, [band, to]).irradiance
    return float(part / whole)
