"""What detection needs of a spectrum."""

from sunsurge.arrays import Floats
from sunsurge.config.sensor import Sensor
from sunsurge.messages.frame import Spectra


def broadband(
    spectra: Spectra, sensor: Sensor, zenith: Floats, aoi: Floats, altitude: float
) -> tuple[Floats, dict[str, Floats]]:
    """Each spectrum's extrapolated GTI, and its extra columns: `gti_band`, `ape` and the bands."""
    raise NotImplementedError


def require_band(wavelength: Floats) -> None:
    """Raise `InputError` unless the wavelengths rise and cover 350-1050 nm."""
    raise NotImplementedError
