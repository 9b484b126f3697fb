"""A sensor beside its reference under simulated weather."""

import datetime as dt

import numpy as np

from sunsurge.config.network import Network
from sunsurge.config.site import Sensor, Station
from sunsurge.core.times import HOUR, SECOND
from sunsurge.messages.frame import Frame
from sunsurge.physics.clearsky import clear_sky
from sunsurge.simulation import weather

FIRST = dt.date(2024, 3, 1)


def network_of(step=60, reference_step=60):
    sensors = (
        Sensor(id="pyranometer", step=reference_step),
        Sensor(id="cell", step=step, reference="pyranometer"),
    )
    station = Station(id="lima", latitude=-12.07, longitude=-77.08, altitude=0.0, sensors=sensors)
    return Network(stations=(station,))


def readings(network, gains, ahead_s=0, cloudy=True):
    """For each day's gain of the cell, a frame from each sensor. Its clock is `ahead_s` fast."""
    (station,), random = network.stations, np.random.default_rng(0)
    for number, gain in enumerate(gains):
        curve = clear_sky(station.mount(station.sensors[0]), FIRST + dt.timedelta(number))
        for sensor, scale, ahead in zip(station.sensors, (1, gain), (0, ahead_s), strict=True):
            time = curve.start + np.arange(7 * HOUR, 17 * HOUR, sensor.step_ms)
            sky = weather.sky(station, 1, time).k if cloudy else 1
            gti = scale * sky * curve.at(curve.poa, time) * random.normal(1, 0.002, len(time))
            yield Frame(station=station.id, time=time + ahead * SECOND, values={sensor.id: gti})
