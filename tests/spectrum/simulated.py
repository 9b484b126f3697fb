"""Spectra from pvlib's SPECTRL2, for atmospheres that the tests know."""

import numpy as np
import pvlib


def cloudless(zenith, aoi, tilt, water=1.4, beta=0.05, ozone=0.3, altitude=0.0, day=80):
    return pvlib.spectrum.spectrl2(
        apparent_zenith=zenith,
        aoi=aoi,
        surface_tilt=tilt,
        ground_albedo=0.2,
        surface_pressure=pvlib.atmosphere.alt2pres(altitude),
        relative_airmass=pvlib.atmosphere.get_relative_airmass(zenith),
        precipitable_water=water,
        ozone=ozone,
        aerosol_turbidity_500nm=beta * 0.5**-1.14,
        dayofyear=day,
    )


WAVELENGTH = np.array(cloudless(0.0, 0.0, 0.0)["wavelength"])
