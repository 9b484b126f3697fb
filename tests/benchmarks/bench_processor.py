"""`sunsurge processor` as a process on real Kafka, beside its peers. Readings are simulated.

CPU is that of the process, from when it has its partitions until it has committed everything.
"""

import contextlib
import datetime as dt
import functools
import itertools
import statistics

from sunsurge.core.times import DAY, day_start
from sunsurge.simulation.instruments import simulate
from sunsurge_services.bus.contract import publish
from sunsurge_services.runtime.context import wall_clock
from tests.benchmarks.measure import Row
from tests.benchmarks.network import ENGINES, STATIONS, cpu, feed, measuring
from tests.stack.process import wait_until


def backlog_cost(bench, name, seconds):
    """CPU seconds for each single-reading frame, when they are all waiting."""
    start = wall_clock() - seconds * 1000
    for second in range(seconds):
        publish(bench.producer, bench.second(start + second * 1000))
    with bench.process(name) as process:
        before = bench.ready(process)
        bench.drain()
        return (cpu(process) - before) / (seconds * len(bench.network.stations))


def paced_cost(bench, name, seconds=30):
    """The same at 1 Hz in real time, spread over each second, so that none can be joined."""
    with bench.process(name) as process:
        bench.ready(process)
        publish(bench.producer, bench.second(wall_clock() - 1000))
        bench.drain()
        before = cpu(process)
        feed(bench, seconds)
        bench.drain()
        return (cpu(process) - before) / (seconds * len(bench.network.stations))


def large_frames_cost(bench, processors, days=6):
    """CPU seconds for each reading of a backlog in large frames."""
    frames = []
    for station in bench.network.stations:
        start = day_start(dt.date(2024, 3, 1), station.longitude)
        frames += [p for f in simulate(station, start, start + days * DAY, 1) for p in f.split()]
    with contextlib.ExitStack() as stack:
        running = []
        for _ in range(processors):
            running.append(stack.enter_context(bench.process("ours")))
            bench.ready(running[-1])
        bench.ready(running[0], processors)
        before = sum(map(cpu, running))
        frames.sort(key=lambda frame: frame.time[0])
        for first in range(0, len(frames), 40):
            publish(bench.producer, frames[first : first + 40])
        bench.drain()
        return (sum(map(cpu, running)) - before) / sum(map(len, frames))


def month_of_memory(bench):
    """The processor's median megabytes in the first and in the last week of 30 days at 1 Hz."""
    megabytes = []
    with bench.process("ours") as process:
        bench.ready(process)
        for day in range(30):
            for station in bench.network.stations:
                start = day_start(dt.date(2024, 3, 1), station.longitude) + day * DAY
                frames = simulate(station, start, start + DAY, 1)
                publish(bench.producer, [part for frame in frames for part in frame.split(20_000)])
            bench.drain()
            megabytes.append(process.child.memory_info().rss / 1e6)
    return statistics.median(megabytes[:7]), statistics.median(megabytes[-7:])


def footprint(bench, seconds=30):
    """What sizing needs: the processor's megabytes, the archive's CPU and Kafka's bytes."""
    with bench.process("ours") as process, bench.process("archive") as archive:
        bench.ready(process)
        feed(bench, 2)
        bench.drain()
        bench.drain("archive", "observations")
        before = cpu(archive)
        feed(bench, seconds)
        bench.drain("archive", "observations")
        cost = (cpu(archive) - before) / (seconds * STATIONS)
        megabytes = process.child.memory_info().rss / 1e6
    return megabytes, cost, [message_bytes(bench, topic) for topic in ("readings", "observations")]


def message_bytes(bench, topic):
    with contextlib.closing(bench.bus.consumer("bench", [topic])) as consumer:
        return min(len(envelope.value) for envelope in wait_until(lambda: consumer.poll(1)))


def rows():
    with measuring() as measure:
        peers = {
            "backlog": measure(backlog_cost, "faust", 60),
            "quix": measure(backlog_cost, "quix", 60),
            "paced": measure(paced_cost, "faust"),
        }
        for engine in ENGINES:
            on_engine = functools.partial(measure, engine=engine)
            for row in itertools.chain(
                throughput(on_engine, peers), scaling(on_engine), sizing(on_engine)
            ):
                yield row._replace(work=f"{engine}: {row.work}")


def rate(cost):
    return f"{1 / cost:,.0f} per CPU-second"


def throughput(measure, peers):
    ours, faust, quix = measure(backlog_cost, "ours", 60), peers["backlog"], peers["quix"]
    work = "Single-reading frames from 2,000 stations, flat out"
    peer = f"Faust agent that re-encodes, {rate(faust)}"
    yield Row(work, rate(ours), peer, f"{faust / ours:.2f}x", "1x", ours <= faust)
    peer = f"Quix Streams calling our pipeline, {rate(quix)}"
    yield Row(work, rate(ours), peer, f"{quix / ours:.2f}x", "reported", None)

    tenth = measure(backlog_cost, "ours", 60, stations=STATIONS // 10)
    yield Row(
        "Ten times the stations",
        f"2,000, {ours * 60 * STATIONS:.1f} s",
        f"200, {tenth * 6 * STATIONS:.2f} s",
        f"{10 * ours / tenth:.1f}x the CPU",
        "at most 11x",
        10 * ours / tenth <= 11,
    )

    ours, faust = measure(paced_cost, "ours"), peers["paced"]
    work = "The same frames paced at 1 Hz, checkpoints included"
    peer = f"Faust agent that re-encodes, {rate(faust)}"
    yield Row(work, rate(ours), peer, f"{faust / ours:.2f}x", "1x", ours <= faust)


def scaling(measure):
    one, two = (measure(large_frames_cost, count, stations=24) for count in (1, 2))
    yield Row(
        "Backlog in large frames", f"readings, {rate(one)}", "", rate(one), "500,000", one <= 2e-6
    )
    yield Row(
        "Two processors on disjoint partitions",
        rate(two),
        f"one, {rate(one)}",
        f"{two / one:.2f}x the CPU",
        "at most 1.2x",
        two / one <= 1.2,
    )

    early, late = measure(month_of_memory, stations=2, checkpoint_seconds=0.2)
    yield Row(
        "Memory of a processor over a simulated month",
        f"last week, {late:.0f} MB",
        f"first week, {early:.0f} MB",
        f"{late / early:.2f}x",
        "flat (1.05x)",
        late / early <= 1.05,
    )


def sizing(measure):
    megabytes, cost, sizes = measure(footprint)
    for work, figure in (
        ("Memory of a processor with 2,000 stations", f"{megabytes:.0f} MB"),
        ("The archive service, on those stations at 1 Hz", f"readings, {rate(cost)}"),
        ("One reading as a frame, and as an observation", "{} B and {} B".format(*sizes)),
    ):
        yield Row(work, figure, "", "", "reported", None)
