"""Small made-up records for the detector's tests."""

import datetime as dt

import numpy as np

from sunsurge.config.analysis import Detection
from sunsurge.config.network import Network
from sunsurge.config.site import Sensor, Station
from sunsurge.messages.frame import Frame
from sunsurge.physics.clearsky import clear_sky
from sunsurge.pipeline.batch import analyze

DATE = dt.date(2024, 2, 10)
NOON = 720


def lima(step=60, detection=None, **sensor):
    sensors = (Sensor(id="gti", step=step, **sensor),)
    station = Station(id="lima", latitude=-12.07, longitude=-77.08, altitude=60, sensors=sensors)
    return Network(stations=(station,), detection=Detection(**detection or {}))


def clear_days(network, days=1, first=DATE):
    """The stamps of whole solar days, and POA at the middle of each step."""
    station = network.stations[0]
    sensor = station.sensors[0]
    times, poas = [], []
    for day in range(days):
        curve = clear_sky(station.mount(sensor), first + dt.timedelta(day))
        middle = curve.start + np.arange(0, 86_400_000, sensor.step_ms)
        times.append(middle - sensor.to_middle)
        poas.append(curve.at(curve.poa, middle))
    return np.concatenate(times), np.concatenate(poas)


def frame(time, gti, **more):
    return Frame(station="lima", time=time, values={"gti": gti, **more})


def days_of(network, time, gti):
    return list(analyze(network.stations[0], network.analysis, [frame(time, gti)]))
