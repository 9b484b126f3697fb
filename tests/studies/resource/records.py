"""Simulated records, made from the clear sky by a rule that a test chooses."""

import datetime as dt

import numpy as np
import pandas as pd

from sunsurge.config.analysis import Analysis
from sunsurge.config.site import Sensor, Station
from sunsurge.core.times import DAY, HOUR
from sunsurge.messages.frame import Frame
from sunsurge.physics.clearsky import clear_sky
from sunsurge.pipeline.batch import analyze

FIRST = dt.date(2021, 3, 1)
SITE = ("--lat", 0, "--lon", 0, "--altitude", 0)
"""On the equator at Greenwich, a solar day is a UTC day."""


def station(step=60, latitude=0.0, longitude=0.0, plant=None, **sensor):
    sensors = (Sensor(id="gti", step=step, **sensor),)
    place = {"latitude": latitude, "longitude": longitude, "altitude": 0.0}
    return Station(id="test", sensors=sensors, plant=plant, **place)


def curve_of(site, date=FIRST):
    return clear_sky(site.mount(site.sensors[0]), date)


def clear(site, days=1, first=FIRST):
    """Clear-sky W/m2 by stamp: each interval's mean, or the instant's value."""
    sensor, parts = site.sensors[0], []
    for number in range(days):
        curve = curve_of(site, first + dt.timedelta(number))
        starts = curve.start + np.arange(0, DAY, sensor.step_ms)
        if sensor.label == "instant":
            parts.append(pd.Series(curve.at(curve.poa, starts), starts))
        else:
            inside = starts[:, None] + (np.arange(60) + 0.5) / 60 * sensor.step_ms
            stamps = starts + (sensor.step_ms if sensor.label == "end" else 0)
            parts.append(pd.Series(curve.at(curve.poa, inside).mean(axis=1), stamps))
    return pd.concat(parts)


def hour_of(series):
    return series.index.to_numpy() % DAY / HOUR


def day_of(series):
    return (series.index.to_numpy() - series.index[0]) // DAY


def days_of(site, gti, **extra):
    values = {"gti": np.asarray(gti, float)} | {k: np.asarray(v, float) for k, v in extra.items()}
    frame = Frame(station=site.id, time=gti.index.to_numpy(), values=values)
    return list(analyze(site, Analysis(), [frame]))


def section_of(study, site, gti, **extra):
    running = study(Analysis())
    for day in days_of(site, gti, **extra):
        running.add(day)
    return running.section()


def write(path, gti, **columns):
    times = pd.to_datetime(gti.index, unit="ms").strftime("%Y-%m-%dT%H:%M:%SZ")
    values = {name: np.asarray(column) for name, column in ({"ghi": gti} | columns).items()}
    pd.DataFrame({"time": times} | values).round(3).to_csv(path, index=False)
    return path
