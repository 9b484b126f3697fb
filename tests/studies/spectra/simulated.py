"""Spectra from pvlib's SPECTRL2, for atmospheres that the tests know."""

import datetime as dt

import numpy as np
import pandas as pd
import pvlib
from scipy.interpolate import make_interp_spline

from sunsurge.config.site import Sensor, Station
from sunsurge.core.times import HOUR, MINUTE, iso
from sunsurge.messages.frame import Frame, Spectra
from sunsurge.physics.ape import average_photon_energy
from sunsurge.physics.clearsky import clear_sky
from sunsurge.pipeline.live import Pipeline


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


def station_of(*sensors, station="lima"):
    return Station(id=station, latitude=-12.07, longitude=-77.08, altitude=0.0, sensors=sensors)


EKO = Sensor(id="eko", step=120, kind="spectral", tilt=20.0, azimuth=0.0)
GRID = np.arange(340.0, 1061.0, 5.0)
FIRST = dt.date(2024, 3, 11)


def planted(station, days, red_mev=0.0, blue_mev=0.0, seed=0, grid=GRID, at_noon=False):
    """A frame a day of the first sensor's spectra, with 1 % noise, under patches of cloud.

    Overirradiance has its APE lowered by `red_mev` and cloud has it raised by `blue_mev`. With
    `at_noon`, overirradiance comes only when the sun is highest.
    """
    random, sensor = np.random.default_rng(seed), station.sensors[0]
    for date in (FIRST + dt.timedelta(day) for day in range(days)):
        curve = clear_sky(station.mount(sensor), date)
        time = curve.start + np.arange(7 * HOUR, 17 * HOUR, sensor.step_ms)
        zenith, aoi = curve.at(curve.zenith, time), curve.at(curve.aoi, time)
        tilt = sensor.tilt if sensor.plane == "fixed" else zenith
        sky = cloudless(zenith, aoi, tilt, random.uniform(1, 2), day=date.timetuple().tm_yday)
        values = make_interp_spline(WAVELENGTH, sky["poa_global"], k=1)(grid).T

        patches = random.choice([1.0, 1.0, 1.0, 1.0, 1.35, 0.5], 30)
        if at_noon:
            patches[patches > 1] = 1.0
            patches[14:16] = 1.35
        level = patches[(time - time[0]) // (20 * MINUTE)]
        shift = np.select([level > 1, level < 1], [-red_mev, blue_mev]) / 1000
        slope = (grid - 700) / 700
        ape = average_photon_energy(grid, values)
        per_slope = (average_photon_energy(grid, values * (1 + 0.05 * slope)) - ape) / 0.05
        values *= 1 + (shift / per_slope)[:, np.newaxis] * slope
        level = level * np.where(level == 1, 1, random.uniform(0.9, 1.1, len(time)))
        values *= level[:, np.newaxis] * random.normal(1, 0.01, values.shape)
        yield Frame(station=station.id, time=time, spectra={sensor.id: Spectra(grid, values)})


def write_spectra(path, frames):
    """A CSV file with a row for each spectrum."""
    tables = [
        pd.DataFrame(spectra.values, [iso(time) for time in frame.time], spectra.wavelength)
        for frame in frames
        for spectra in frame.spectra.values()
    ]
    path.parent.mkdir(exist_ok=True)
    pd.concat(tables).to_csv(path, index_label="time", float_format="%.5g")
    return path


def through_pipeline(network, frames, rows, restart=False):
    """Every message, with the frames cut every `rows` and the state perhaps saved in between."""
    station, messages = network.stations[0], []
    pipeline = Pipeline(station, network.analysis)
    for frame in frames:
        for first in range(0, len(frame), rows):
            messages += pipeline.step(frame.take(slice(first, first + rows)))
            if restart:
                pipeline.restore(pipeline.save())
    return messages + pipeline.step(Frame.end_of(station.id))
