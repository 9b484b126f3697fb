"""Retrieving the atmosphere from a station's own spectra, live or from a record."""

import datetime as dt
import functools
from collections.abc import Iterator

import numpy as np
from pvlib import atmosphere, irradiance

from sunsurge.config.analysis import Retrieval
from sunsurge.config.site import Sensor, Station, altitude_of
from sunsurge.core.arrays import Floats, Mask
from sunsurge.core.times import MINUTE, iso
from sunsurge.messages.atmosphere import Atmosphere
from sunsurge.messages.frame import Spectra
from sunsurge.messages.observation import Quality, Samples, Sky
from sunsurge.physics.ape import DARK
from sunsurge.physics.clearsky import Curve, clear_sky
from sunsurge.physics.iqbal import Coefficients, DirectBeam, bird_coefficients
from sunsurge.physics.retrieval import (
    PARAMETERS,
    Model,
    Retrieved,
    Solver,
    channel_matrix,
    retrieve_with_scale,
)
from sunsurge.physics.spectrl2 import GlobalIrradiance

MAX_SCALE_ERROR = 0.25
"""A spectrum further than this from the model's level is not of a clear sky."""


class AtmosphereRetriever:
    """Follows one spectral sensor, and fits the first usable spectrum of each interval.

    A record's id names its interval, and of two records with one id the archive keeps the
    earlier. So a retriever that restarts within an interval changes nothing there.
    """

    def __init__(
        self, station: Station, sensor: Sensor, settings: Retrieval, solver: Solver = "newton"
    ) -> None:
        self._station, self._sensor = station, sensor
        self._settings, self._solver = settings, solver
        self._direct = sensor.plane == "direct-normal"
        self._pressure = float(atmosphere.alt2pres(altitude_of(station)))
        self._interval = max(round(settings.interval_minutes * MINUTE), 1)
        self._done: int | None = None
        self._day: tuple[dt.date, Curve] | None = None

    def retrieve(
        self, date: dt.date, samples: Samples, spectra: Spectra, any_sky: bool = False
    ) -> Iterator[tuple[Atmosphere, Retrieved]]:
        """Give the retrievals from some samples of one solar day, each with the fit behind it.

        Only clear samples are used, unless `any_sky` is set.
        """
        wanted: Mask = (samples.quality == Quality.GOOD) & (samples.aoi < self._settings.max_zenith)
        if not any_sky:
            # No cloud adds to the beam: there, a k* above 1 is a cleaner sky than GTI* expects.
            bright = self._direct & (samples.sky == Sky.OVERIRRADIANCE)
            wanted &= (samples.sky == Sky.CLEAR) | bright
        rows = np.flatnonzero(wanted)
        if not rows.size:
            return
        curve = self._curve(date)
        zeniths = curve.at(curve.zenith, samples.time[rows] + self._sensor.to_middle)
        bins, to_channels = channel_matrix(spectra.wavelength)
        for row, zenith in zip(rows.tolist(), zeniths.tolist(), strict=True):
            time = int(samples.time[row])
            if time // self._interval == self._done or zenith >= self._settings.max_zenith:
                continue
            measured = spectra.values[row, bins].astype(np.float64) @ to_channels
            if DARK <= measured.mean() < np.inf:
                model = self.model(date, zenith, float(samples.aoi[row]))
                calibration = self._settings.calibration_percent / 100
                fit, scale = retrieve_with_scale(
                    model, measured, self._solver, calibration, self._direct
                )
                self._done = time // self._interval
                yield self._record(time, zenith, fit, scale), fit

    def model(self, date: dt.date, zenith: float, aoi: float) -> Model:
        """Give what the sensor would read under a cloudless sky, in the channels of the fit."""
        day_of_year = date.timetuple().tm_yday
        table = _coefficients(self._settings.angstrom_exponent, day_of_year)
        sky: Model
        if self._direct:
            sky = DirectBeam(table, zenith, self._pressure)
        else:
            cosine = self._station.mount(self._sensor).cos_tilt(np.array(zenith), np.array(aoi))
            sky = GlobalIrradiance(
                zenith=zenith,
                aoi=aoi,
                tilt=float(np.degrees(np.arccos(cosine))),
                pressure=self._pressure,
                day_of_year=day_of_year,
                angstrom_exponent=self._settings.angstrom_exponent,
                albedo=self._settings.albedo,
            )
        bins, to_channels = channel_matrix(table.wavelength)

        def in_channels(parameters: Floats) -> tuple[Floats, Floats]:
            values, derivatives = sky(parameters)
            return values[bins] @ to_channels, derivatives[:, bins] @ to_channels

        return in_channels

    def _record(self, time: int, zenith: float, fit: Retrieved, scale: float) -> Atmosphere:
        cloudless = abs(scale - 1) <= MAX_SCALE_ERROR
        if not (cloudless and fit.rrmse_percent <= self._settings.max_rrmse_percent):
            fit = fit._replace(estimates={})
        ozone, beta, water = (fit.estimates.get(name) for name in PARAMETERS)
        return Atmosphere(
            id=f"{self._station.id}:{self._sensor.id}:{iso(time - time % self._interval)}",
            station=self._station.id,
            sensor=self._sensor.id,
            time=time,
            ozone_cm=ozone.value if ozone else None,
            beta=beta.value if beta else None,
            water_cm=water.value if water else None,
            ozone_cm_sd=ozone.sd if ozone else None,
            beta_sd=beta.sd if beta else None,
            water_cm_sd=water.sd if water else None,
            turbidity=fit.turbidity,
            zenith=zenith,
            scale=scale,
            rmbe_percent=fit.rmbe_percent,
            rrmse_percent=fit.rrmse_percent,
        )

    def _curve(self, date: dt.date) -> Curve:
        if self._day is None or self._day[0] != date:
            self._day = date, clear_sky(self._station.mount(self._sensor), date)
        return self._day[1]


@functools.lru_cache(maxsize=8)
def _coefficients(angstrom_exponent: float, day_of_year: int) -> Coefficients:
    distance = irradiance.get_extra_radiation(day_of_year, solar_constant=1)
    return bird_coefficients(angstrom_exponent, float(distance))
