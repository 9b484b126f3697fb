"""The detector on 30 days of simulated 1 Hz readings, beside the thesis's way."""

import itertools

import numpy as np
import pandas as pd
import pvlib

from sunsurge.core.times import DAY, day_start
from sunsurge.detection.detector import Detector, Readings
from sunsurge.physics.clearsky import clear_sky
from sunsurge.pipeline.batch import analyze
from sunsurge.pipeline.final import final_pass
from sunsurge.pipeline.live import Pipeline
from sunsurge.simulation.instruments import simulate
from tests.benchmarks.measure import Row, cpu_seconds, peak_megabytes
from tests.detection.records import DATE, lima

NETWORK = lima(1, tilt=20)
STATION = NETWORK.stations[0]
START = day_start(DATE, STATION.longitude)


def record(days):
    return simulate(STATION, START, START + days * DAY, seed=1)


def detector(frames):
    """Live GTI*, k*, classes, flags, events and windows, and then each day's final pass."""
    clear_sky.cache_clear()
    sensor = STATION.sensors[0]
    live, count = Detector(STATION, sensor, NETWORK.analysis), 0
    found = (
        detected.observation
        for frame in frames
        for detected in live.step(Readings(frame.time, frame.values["gti"], {}))[0]
    )
    for _, day in itertools.groupby(found, lambda observation: observation.date):
        count += len(final_pass(STATION, sensor, NETWORK.analysis, list(day)).events)
    return count


def ours(frames):
    """All that `analyze` computes: no windows, but air temperature, risk and the alarm rules."""
    clear_sky.cache_clear()
    return sum(len(day.events) for day in analyze(NETWORK.stations[0], NETWORK.analysis, frames))


def thesis(gti):
    """pvlib at every timestamp, then one fit a day, classes and runs in pandas."""
    site = pvlib.location.Location(STATION.latitude, STATION.longitude, altitude=STATION.altitude)
    sun = site.get_solarposition(gti.index)
    sky = site.get_clearsky(gti.index, solar_position=sun)
    poa = pvlib.irradiance.get_total_irradiance(
        20, 0, sun.apparent_zenith, sun.azimuth, sky.dni, sky.ghi, sky.dhi
    ).poa_global
    table = pd.DataFrame({"gti": gti, "poa": poa})
    stars = []
    for _, day in table.groupby(pd.Grouper(freq="24h", origin="start")):
        clear = day[(day.gti / day.poa).between(0.95, 1.05) & (day.poa > 100)]
        m, b = np.polyfit(clear.gti, clear.poa, 1) if len(clear) > 1 else (1, 0)
        stars.append((day.poa - b) / m)
    inside = (gti / pd.concat(stars) > 1.05) & (gti > 1000)
    return len(
        gti[inside].groupby((inside != inside.shift()).cumsum()[inside]).agg(["max", "size"])
    )


def rows():
    frames = list(record(30))
    time = pd.to_datetime(np.concatenate([frame.time for frame in frames]), unit="ms", utc=True)
    gti = pd.Series(np.concatenate([frame.values["gti"] for frame in frames]), time)
    peer = cpu_seconds(lambda: thesis(gti), 2)
    theirs = f"the thesis's way, {peer:.1f} s"
    mine = cpu_seconds(lambda: detector(frames), 9)
    work, ratio = "Detector, 30 days at 1 Hz, live and final", peer / mine
    yield Row(work, f"{mine:.2f} s", theirs, f"{ratio:.0f}x as fast", "40x", ratio >= 40)
    mine = cpu_seconds(lambda: ours(frames), 9)
    work = "The same days through `analyze`, with risk and alarm rules"
    yield Row(work, f"{mine:.2f} s", theirs, f"{peer / mine:.0f}x as fast", "reported", None)

    few = cpu_seconds(lambda: ours(record_of(frames, 3)), 5)
    yield Row(
        "Ten times the days",
        f"30 days, {mine:.2f} s",
        f"3 days, {few:.3f} s",
        f"{mine / few:.1f}x the CPU",
        "at most 11x",
        mine / few <= 11,
    )

    code = (
        "import sys; from tests.benchmarks.bench_detector import *; ours(record(int(sys.argv[1])))"
    )
    short, long = peak_megabytes(code, 3), peak_megabytes(code, 90)
    yield Row(
        "Memory of `analyze` with the days",
        f"90 days, {long:.0f} MB",
        f"3 days, {short:.0f} MB",
        f"{long / short:.2f}x",
        "flat (1.05x)",
        long / short <= 1.05,
    )

    pipeline, largest = Pipeline(STATION, NETWORK.analysis), 0
    for frame in record_of(frames, 3):
        for part in frame.split(40_000):
            pipeline.step(part)
            largest = max(largest, len(pipeline.save()))
    size = f"{largest / 1000:.0f} kB"
    yield Row(
        "State of a 1 Hz sensor, at its largest", size, "", size, "under 100 kB", largest < 1e5
    )


def record_of(frames, days):
    return [frame for frame in frames if frame.time[0] < START + days * DAY]
