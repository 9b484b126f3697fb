"""Global irradiance on a plane under a cloudless sky: pvlib's SPECTRL2 (Bird and Riordan 1984)."""

from dataclasses import dataclass

import numpy as np
from pvlib import atmosphere, spectrum

from sunsurge.core.arrays import Floats

_STEP = 1e-7
_STEPS = np.vstack([np.zeros(3), _STEP * np.eye(3)])


@dataclass(frozen=True, kw_only=True)
class GlobalIrradiance:
    """W/m2/nm at Bird's wavelengths, as a function of (ozone in cm, beta, water in cm)."""

    zenith: float
    aoi: float
    tilt: float
    pressure: float
    """Pa."""
    day_of_year: int
    angstrom_exponent: float
    albedo: float

    def __call__(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The irradiance, and a row of its forward differences for each parameter."""
        ozone, beta, water = (parameters + _STEPS).T
        spectra = spectrum.spectrl2(
            apparent_zenith=self.zenith,
            aoi=self.aoi,
            surface_tilt=self.tilt,
            ground_albedo=self.albedo,
            surface_pressure=self.pressure,
            relative_airmass=atmosphere.get_relative_airmass(self.zenith),
            precipitable_water=water,
            ozone=ozone,
            aerosol_turbidity_500nm=beta * 0.5**-self.angstrom_exponent,
            dayofyear=self.day_of_year,
            alpha=self.angstrom_exponent,
        )["poa_global"].T
        return spectra[0], (spectra[1:] - spectra[0]) / _STEP
