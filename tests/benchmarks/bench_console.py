"""How long the console's views take, and whether slow viewers hold up detection.

The archives are of a simulated station at 1 Hz. A view is every request that its page makes, to
the real server. The viewers are in one process with the detector, which is the worst case.
"""

import contextlib
import datetime as dt
import itertools
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np

from sunsurge.config.network import Network
from sunsurge.config.site import Sensor, Station
from sunsurge.core.times import DAY, HOUR, SECOND, day_start, iso
from sunsurge.messages.frame import Frame
from sunsurge.pipeline.batch import analyze
from sunsurge.simulation.instruments import simulate
from sunsurge.store.catalog import DayKey
from sunsurge.store.embedded import open_writer
from sunsurge_services.archive import service as archive
from sunsurge_services.bus.contract import publish
from sunsurge_services.bus.local import LocalBus
from sunsurge_services.cli.serving import running
from sunsurge_services.processor import service as processor
from sunsurge_services.runtime.context import Context, wall_clock
from tests.benchmarks.measure import Row
from tests.console.rig import serving, stalled_viewer
from tests.faults.outcome import query
from tests.stack.process import wait_until

DAYS, REPEATS = 365, 15
STREAMS, EXPORTS, ROUNDS, READINGS = 16, 4, 10, 40

SENSOR = Sensor(id="gti", step=1.0, tilt=20.0)
LIMA = Station(id="lima", latitude=-12.07, longitude=-77.08, altitude=70.0, sensors=(SENSOR,))
FIRST = day_start(dt.date(2023, 1, 1), LIMA.longitude)


def build(folder):
    """A year's archive, an archive of only its day with the most events, and that day's start."""
    year, one = (Network(data_dir=folder / name, stations=(LIMA,)) for name in ("year", "day"))
    busiest = None
    with open_writer(year.archive_dir, year) as writer:
        for day in analyze(
            year.stations[0], year.analysis, simulate(LIMA, FIRST, FIRST + DAYS * DAY)
        ):
            writer.store(DayKey("lima", "gti", str(day.day.date)), day)
            busiest = max(busiest or day, day, key=lambda candidate: len(candidate.events))
    with open_writer(one.archive_dir, one) as writer:
        writer.store(DayKey("lima", "gti", str(busiest.day.date)), busiest)
    return year, one, day_start(busiest.day.date, LIMA.longitude)


def view(client, start, days, points):
    """Milliseconds by the wall clock."""
    within = {"sensor": "gti", "start": iso(start), "end": iso(start + days * DAY)}
    began = time.perf_counter()
    for path, parameters in (
        ("stations/lima", None),
        ("stations/lima/chart", within | {"points": points}),
        ("events", within | {"station": "lima", "sort": "peak", "limit": 10}),
    ):
        client.get(path, params=parameters).raise_for_status()
    return (time.perf_counter() - began) * SECOND


def view_rows(year, one, start):
    with serving(year) as large, serving(one) as small:
        turns = [
            (
                view(large, start, 1, 1200),
                view(small, start, 1, 1200),
                view(large, FIRST, DAYS, 366),
            )
            for _ in range(REPEATS)
        ]
    in_year, alone, whole = np.median(turns, axis=0)
    ((events,),) = query(year.archive_dir, "SELECT count(*) FROM events")
    yield Row(
        "A day's view, from a year's archive at 1 Hz",
        f"{in_year:.0f} ms",
        f"from a one-day archive: {alone:.0f} ms",
        f"{in_year / alone:.2f} x",
        "at most 2 x",
        bool(in_year <= 2 * alone),
    )
    yield Row(
        f"The year's view, of {DAYS * 86_400:,} samples and {events:,} events",
        f"median {whole:.0f} ms, first {turns[0][2]:.0f} ms",
        "",
        f"{whole:.0f} ms",
        "under 1 s",
        bool(whole < SECOND),
    )


def detection_times(producer, consumer, stamps, count):
    """Milliseconds from publishing each reading to getting its observation."""
    for stamp in itertools.islice(stamps, count):
        values = {"gti": np.array([900 + 300 * np.sin(stamp / 7000)])}
        began = time.perf_counter()
        publish(producer, [Frame(station="lima", time=np.array([stamp]), values=values)])
        while not consumer.poll(1):
            pass
        yield (time.perf_counter() - began) * SECOND
        time.sleep(0.02)


def at_rest():
    began = time.process_time()
    time.sleep(0.5)
    return time.process_time() - began < 0.04


def viewer_rows(network):
    """Rounds with and without the viewers take turns, so that both meet the same machine."""
    stamps = itertools.count(FIRST + DAYS * DAY + 10 * HOUR, SECOND)
    groups = {service.GROUP: service.TOPICS for service in (processor, archive)}
    slow = STREAMS * ["stream?station=lima"] + EXPORTS * ["export/samples.csv?station=lima"]
    times = {False: [], True: []}
    with (
        contextlib.closing(LocalBus(network.data_dir / "bus", groups, durable=False)) as bus,
        running({"processor": processor.run, "archive": archive.run}, Context(network, bus)),
        serving(network, wall_clock) as client,
    ):
        ends = bus.producer(), bus.consumer("bench", ["observations"])
        list(detection_times(*ends, stamps, 10))
        for watched in ROUNDS * (False, True):
            with contextlib.ExitStack() as viewers:
                for path in slow if watched else ():
                    viewers.enter_context(stalled_viewer(client.base_url.port, path))
                wait_until(at_rest, what="the exports to fill their sockets, or to be cleared")
                times[watched] += detection_times(*ends, stamps, READINGS)

    def spread(delays):
        return f"median {statistics.median(delays):.2f} ms, p95 {np.percentile(delays, 95):.2f} ms"

    ratio = statistics.median(times[True]) / statistics.median(times[False])
    yield Row(
        f"Reading to observation, beside {STREAMS} streams and {EXPORTS} exports that nobody reads",
        spread(times[True]),
        f"no viewer: {spread(times[False])}",
        f"{ratio:.2f} x",
        "median at most 1.25 x",
        ratio <= 1.25,
    )


def rows():
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(None):
        year, one, start = build(Path(folder))
        return [*view_rows(year, one, start), *viewer_rows(year)]
