"""The global spectrum on a plane under a cloudless sky, from pvlib's SPECTRL2."""

from dataclasses import dataclass

import numpy as np
from pvlib import atmosphere, spectrum

from sunsurge.core.arrays import Floats

_STEP = 1e-7
_STEPS = np.vstack([np.zeros(3), _STEP * np.eye(3)])


@dataclass(frozen=True, kw_only=True)
class GlobalIrradiance:
    """Global spectral irradiance, as a function of ozone, turbidity and water vapour.

    It is the sum of the beam, the sky's diffuse light and the light reflected by the ground. It
    takes the place of `iqbal.DirectBeam` in a retrieval when the sensor also sees the sky.

    Parameters
    ----------
    zenith, aoi, tilt : float
        The sun's apparent zenith angle, its angle of incidence, and the plane's tilt. [degrees]
    pressure : float
        Air pressure at the site. [Pa]
    day_of_year : int
        It sets the distance to the sun.
    angstrom_exponent : float
        The alpha of Angstrom's law, by which aerosol depth goes as wavelength ** -alpha.
    albedo : float
        The reflectance of the ground, from 0 to 1.

    References
    ----------
    Bird and Riordan (1984).
    """

    zenith: float
    aoi: float
    tilt: float
    pressure: float
    day_of_year: int
    angstrom_exponent: float
    albedo: float

    def __call__(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Evaluate the model at its 122 wavelengths.

        Parameters
        ----------
        parameters : array
            Ozone [cm], beta, and precipitable water [cm].

        Returns
        -------
        irradiance : array
            It is all NaN if a parameter or the zenith angle is NaN. [W/m2/nm]
        derivatives : array
            One row of forward differences for each parameter.
        """
        # One call to pvlib gives the spectrum and its three neighbours for the differences.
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
            # Beta is the optical depth at 1 um, and pvlib takes the depth at 0.5 um.
            aerosol_turbidity_500nm=beta * 0.5**-self.angstrom_exponent,
            dayofyear=self.day_of_year,
            alpha=self.angstrom_exponent,
        )["poa_global"].T
        return spectra[0], (spectra[1:] - spectra[0]) / _STEP
