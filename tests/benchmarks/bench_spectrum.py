"""Spectra: APE against pvlib, retrieval against scipy, and the study's memory. All simulated."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
from msgspec.structs import replace
from scipy.optimize import least_squares

from sunsurge.config.network import Network
from sunsurge.core.times import DAY, iso
from sunsurge.io.spectrum_table import read_table
from sunsurge.messages.frame import Frame, Spectra
from sunsurge.physics.ape import average_photon_energy
from sunsurge.physics.clearsky import clear_sky
from sunsurge.physics.extrapolation import Geometry, broadband
from sunsurge.physics.iqbal import DirectBeam, bird_coefficients
from sunsurge.physics.retrieval import LOWER, START, UPPER, relative_residuals, retrieve
from sunsurge.pipeline.batch import analyze
from sunsurge.studies.spectra.study import SpectralStudy
from tests.benchmarks.measure import Row, cpu_seconds, peak_megabytes
from tests.studies.spectra.simulated import EKO, FIRST, station_of

GRID = np.linspace(300, 1100, 2048)
SENSOR = replace(EKO, step=40)
STATION = station_of(SENSOR)
AM15G = pvlib.spectrum.get_reference_spectra(GRID)["global"].to_numpy()
TABLES = Path(__file__).parents[1] / "physics/tables"


def rows():
    yield from ape()
    yield from retrieval()
    yield from memory()


def ape():
    values = (AM15G * np.random.default_rng(0).uniform(0.9, 1.1, (10_000, 2048))).astype("f4")
    in_band = pd.DataFrame(values, columns=GRID).loc[:, 350:1050].copy()
    theirs = cpu_seconds(lambda: pvlib.spectrum.average_photon_energy(in_band), 5)
    np.testing.assert_allclose(
        average_photon_energy(GRID, values), pvlib.spectrum.average_photon_energy(in_band), 5e-4
    )
    angle, mount = np.full(len(values), 30.0), STATION.mount(SENSOR)
    for work, call, target in (
        ("APE", lambda: average_photon_energy(GRID, values), 5),
        ("GTI, APE and the three bands", lambda: broadband(GRID, values), None),
        (
            "The same, extrapolated by atmosphere,",
            lambda: broadband(GRID, values, Geometry.of(mount, angle, angle)),
            None,
        ),
    ):
        ours = cpu_seconds(call, 5)
        yield Row(
            f"{work} of 10,000 spectra of 2048 points",
            f"{1e3 * ours:.0f} ms",
            f"pvlib's APE {1e3 * theirs:.0f} ms",
            f"{theirs / ours:.1f}x as fast",
            f"{target}x" if target else "",
            theirs / ours >= target if target else None,
        )


def retrieval():
    beam = DirectBeam(bird_coefficients(1.14), 45.0, 90_000)
    noisy = beam(np.array([0.28, 0.06, 2.5]))[0] * np.random.default_rng(0).normal(1, 0.01, 122)
    problems = {"a direct spectrum of 0.3-4 um": (beam, np.where(noisy > 1e-3, noisy, 0))}
    for name, zenith in (("visible", 60), ("infrared", 0)):
        table = read_table(TABLES / f"{name}.csv")
        problems[f"the {name} table"] = table.model(zenith, 89_300, 232), table.columns["measured"]
    for name, problem in problems.items():
        for solver in ("newton", "armijo"):
            yield _against_scipy(name, *problem, solver)


def _against_scipy(name, model, measured, solver):
    """scipy gets the same start, bounds and analytic derivatives, evaluated once for each step."""
    residuals, last = relative_residuals(model, measured), {}
    bounds = (LOWER, UPPER) if solver == "newton" else (-np.inf, np.inf)
    method = "trf" if solver == "newton" else "lm"

    def values(x):
        r, last["derivatives"] = residuals(x)
        return r

    def peer():
        return least_squares(values, START, lambda _: last["derivatives"].T, bounds, method)

    def twenty(work):
        return cpu_seconds(lambda: [work() for _ in range(20)], 1) / 20

    assert retrieve(model, measured, solver).sum_of_squares <= 2 * peer().cost * (1 + 1e-8)
    in_turn = [(twenty(lambda: retrieve(model, measured, solver)), twenty(peer)) for _ in range(9)]
    ours, theirs = np.min(in_turn, axis=0).tolist()
    return Row(
        f"Retrieval by {solver.title()} from {name}",
        f"{1e3 * ours:.2f} ms",
        f"least_squares ({method}) {1e3 * theirs:.2f} ms",
        f"{theirs / ours:.1f}x as fast",
        "1x",
        ours <= theirs,
    )


def memory():
    with tempfile.TemporaryDirectory() as folder:
        code = "import sys, tests.benchmarks.bench_spectrum as b; b.study(*sys.argv[1:])"
        month, year = (peak_megabytes(code, days, folder) for days in (30, 365))
        yield Row(
            "A year of 40 s, 2048-point spectra, day and night, through detection and the study",
            f"{year:.0f} MB",
            f"30 days {month:.0f} MB",
            "",
            "under 1 GB",
            year < 1000,
        )
        site = ("--lat", -12.07, "--lon", -77.08, "--tilt", 20, "--out", folder)
        code = "import sys, sunsurge_services.cli as c; assert not c.main(sys.argv[1:])"
        files = [_as_csv(frame, Path(folder)) for frame in _days(12)]
        few, many = (peak_megabytes(code, "spectra", *some, *site) for some in (files[:4], files))
        yield Row(
            "`sunsurge spectra` on 12 days of the same as CSV files",
            f"{many:.0f} MB",
            f"4 days {few:.0f} MB",
            "",
            "under 1 GB",
            many < 1000,
        )


def study(days, folder):
    network = Network(stations=(STATION,))
    spectral = SpectralStudy(network.analysis)
    for day in analyze(network.stations[0], network.analysis, _days(int(days))):
        spectral.add(day)
    section = spectral.section()
    assert len(section.tables["ape_differences"]) > int(days) / 2
    section.write(Path(folder))


def _days(count):
    random = np.random.default_rng(0)
    for date in pd.date_range(FIRST, periods=count).date:
        curve = clear_sky(STATION.mount(SENSOR), date)
        time = curve.start + np.arange(0, DAY, SENSOR.step_ms)
        k = np.repeat(random.choice([1.0, 1.0, 1.3, 0.5], 72), 30) * random.normal(1, 0.002, 2160)
        level = (k * curve.at(curve.poa, time) / 1000).astype("f4")
        spectra = Spectra(GRID, np.outer(level, AM15G.astype("f4")))
        yield Frame(station=STATION.id, time=time, spectra={SENSOR.id: spectra})


def _as_csv(frame, folder):
    from pyarrow import csv, table

    values = frame.spectra[SENSOR.id].values.round(4)
    columns = {"time": list(map(iso, frame.time))} | dict(
        zip(map("{:.2f}".format, GRID), values.T, strict=True)
    )
    csv.write_csv(table(columns), path := folder / f"day-{frame.time[0]}.csv")
    return path
