"""Plausible spectra: SPECTRL2 (Bird and Riordan 1984) for the shape, tinted by cloud."""

import numpy as np
from pvlib import atmosphere, spectrum

from sunsurge.core.arrays import Floats, Singles, Times
from sunsurge.core.times import DAY, MINUTE, to_datetime
from sunsurge.physics.clearsky import Curve
from sunsurge.physics.mount import Mount

WAVELENGTH = np.arange(300.0, 1101.0, 2.0)
"""This is the range of a silicon spectroradiometer, in nm."""

_KNOT_MINUTES = 10
_REDDENING = 0.3
"""This moves the APE down some 10 meV under enhancement and up some 30 meV under cloud, which is
the size of the shifts in Zamalloa Jara (2024)."""


class ClearSpectra:
    """One day's clear-sky spectra in a plane, each scaled to a total of 1 W/m2."""

    def __init__(self, mount: Mount, curve: Curve) -> None:
        self._start = curve.start
        # The air mass is undefined at night, so the angles are held just above the horizon.
        zenith = np.minimum(curve.zenith[::_KNOT_MINUTES], 87.0)
        model = spectrum.spectrl2(
            apparent_zenith=zenith,
            aoi=np.minimum(curve.aoi[::_KNOT_MINUTES], 89.0),
            surface_tilt=zenith if mount.plane == "global-normal" else mount.tilt,
            ground_albedo=0.2,
            surface_pressure=atmosphere.alt2pres(mount.altitude),
            relative_airmass=atmosphere.get_relative_airmass(zenith),
            precipitable_water=1.6,
            ozone=0.3,
            aerosol_turbidity_500nm=0.1,
            dayofyear=to_datetime(curve.start + DAY // 2).timetuple().tm_yday,
        )
        light = model["dni" if mount.plane == "direct-normal" else "poa_global"].T
        light = light / np.trapezoid(light, model["wavelength"])[:, None]
        self._shapes = np.array([np.interp(WAVELENGTH, model["wavelength"], row) for row in light])

    def at(self, time: Times, gti: Floats, clear_sky_index: Floats) -> Singles:
        """Return a spectrum in W/m2/nm on `WAVELENGTH` for each instant of the day.

        Each is scaled to the broadband `gti` in W/m2. A `clear_sky_index` over 1 makes it redder
        than the clear sky, and one under 1 makes it bluer.
        """
        knot, part = np.divmod((time - self._start) / (_KNOT_MINUTES * MINUTE), 1)
        before, after = self._shapes[knot.astype(int)], self._shapes[knot.astype(int) + 1]
        clear = before + (after - before) * part[:, None]
        tinted = clear * WAVELENGTH ** (_REDDENING * (clear_sky_index[:, None] - 1))
        # The tint changes the shape only, and leaves the irradiance in the band as it was.
        scale = gti * clear.sum(axis=1) / tinted.sum(axis=1)
        values: Singles = (tinted * scale[:, None]).astype(np.float32)
        return values
