"""`sunsurge processor` as a process on real Kafka, beside its peers. Readings are simulated.

CPU is that of the process, from when it has its partitions until it has committed everything.
"""

import contextlib
import datetime as dt
import sys
import tempfile
import time
import uuid
from pathlib import Path

import numpy as np

from sunsurge.config.loading import load_config
from sunsurge.messages.alarm import Alarm
from sunsurge.messages.frame import Frame
from sunsurge.messages.wire import decode
from sunsurge.simulation.instruments import simulate
from sunsurge.times import DAY, day_start
from sunsurge_services.bus.context import wall_clock
from sunsurge_services.bus.contract import publish
from sunsurge_services.bus.kafka import KafkaBus
from tests.benchmarks.measure import Row
from tests.stack import servers
from tests.stack.process import Process, wait_until

STATIONS = 2000


class Bench:
    """A network under a prefix of its own. Its stations are spread around where it is noon."""

    def __init__(self, folder, broker, redis, stations, checkpoint_seconds=10):
        self.folder, self.prefix = folder, f"bench-{uuid.uuid4().hex[:8]}"
        noon = 180 - 360 * (wall_clock() % DAY) / DAY
        text = f"""
            kafka = {{ brokers = ["{broker}"], prefix = "{self.prefix}", partitions = 12 }}
            redis.url = "{redis}"
            processor.checkpoint_seconds = {checkpoint_seconds}
        """
        for number in range(stations):
            longitude = (noon + number % 50 * 0.2 - 5 + 180) % 360 - 180
            text += f"""
                [[stations]]
                id = "s{number}"
                latitude = {number // 50 * 0.2 - 4:.1f}
                longitude = {longitude:.2f}
                altitude = 100
                sensors = [{{ id = "gti", step = 1 }}]
            """
        self.config = folder / f"{self.prefix}.toml"
        self.config.write_text(text)
        self.network = load_config(self.config)
        self.bus = KafkaBus(self.network.kafka)
        self.producer = self.bus.producer()
        self.commands = {
            "ours": ["sunsurge_services", "processor", "--config", self.config],
            "faust": ["tests.benchmarks.peer_faust", broker, self.prefix],
            "quix": ["tests.benchmarks.peer_quix", self.config],
        }

    def close(self):
        self.producer.close()
        self.bus.delete_topics()

    def process(self, name):
        log = self.folder / f"{uuid.uuid4().hex}.log"
        return Process([sys.executable, "-m", *self.commands[name]], log)

    def ready(self, process, times=1):
        """The process's CPU time once it has had its partitions so many times."""
        wait_until(
            lambda: process.output().count("Processing partitions") >= times, 180, interval=0.01
        )
        return cpu(process)

    def drain(self):
        wait_until(lambda: not self.bus.uncommitted("processor", ["readings"]), 600, interval=0.3)

    def second(self, stamp, stations=None):
        """One reading from each station, each in a frame of its own."""
        stations = stations or self.network.stations
        values = np.random.default_rng(stamp).uniform(600, 900, len(stations))
        return [
            reading(each.id, stamp, value) for each, value in zip(stations, values, strict=True)
        ]


def reading(station, stamp, value):
    return Frame(station=station, time=np.array([stamp]), values={"gti": np.array([float(value)])})


def cpu(process):
    return sum(process.child.cpu_times()[:2])


def backlog_cost(bench, name, seconds):
    """CPU seconds for each single-reading frame, when they are all waiting."""
    start = wall_clock() - seconds * 1000
    for second in range(seconds):
        publish(bench.producer, bench.second(start + second * 1000))
    with bench.process(name) as process:
        before = bench.ready(process)
        bench.drain()
        return (cpu(process) - before) / (seconds * len(bench.network.stations))


def paced_cost(bench, name, seconds=60):
    """The same at 1 Hz in real time, spread over each second, so that none can be joined."""
    with bench.process(name) as process:
        bench.ready(process)
        publish(bench.producer, bench.second(wall_clock() - 1000))
        bench.drain()
        before, start = cpu(process), wall_clock()
        for second in range(seconds):
            frames = bench.second(start + second * 1000)
            for tick in range(20):
                time.sleep(max(0, start + second * 1000 + tick * 50 - wall_clock()) / 1000)
                publish(bench.producer, frames[tick::20])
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
        publish(bench.producer, sorted(frames, key=lambda frame: frame.time[0]))
        bench.drain()
        return (sum(map(cpu, running)) - before) / sum(map(len, frames))


def worst_alarm_delay(bench, new_day):
    """Seconds, for one station's alarms, while all the others send their first reading of a day.

    With `new_day` they have a day to close. Without, the processor has just started.
    """
    watched, *others = bench.network.stations
    delays = []
    with (
        bench.process("ours") as process,
        contextlib.closing(bench.bus.consumer("bench", ["alarms"])) as alarms,
    ):
        alarms.poll(3)
        bench.ready(process)
        stamp = wall_clock() - 60_000
        if new_day:
            publish(bench.producer, bench.second(stamp - DAY, others))
            bench.drain()
        publish(bench.producer, bench.second(stamp, others))
        for number in range(30):
            sent = time.perf_counter()
            pair = [
                reading(watched.id, stamp + 2000 * number + 1000 * n, v)
                for n, v in enumerate((1500, 700))
            ]
            publish(bench.producer, pair)
            wait_until(
                lambda: any(
                    decode(each.value, Alarm).state == "firing" for each in alarms.poll(0.5)
                ),
                interval=0,
            )
            delays.append(time.perf_counter() - sent)
            time.sleep(0.2)
    return max(delays)


def rows():
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(servers.kafka_address(folder / "kafka"))

        def measure(work, *arguments, stations=STATIONS):
            with (
                servers.redis_url(folder / uuid.uuid4().hex) as redis,
                contextlib.closing(Bench(folder, broker, redis, stations)) as bench,
            ):
                return work(bench, *arguments)

        yield from throughput(measure)
        yield from scaling(measure)
        for work, new_day in (("all starting a new day", True), ("after a cold start", False)):
            delay = measure(worst_alarm_delay, new_day)
            result = f"{delay * 1000:.0f} ms"
            yield Row(
                f"Slowest of 30 alarms, 2,000 stations {work}",
                result,
                "",
                result,
                "1 s",
                delay <= 1,
            )


def rate(cost):
    return f"{1 / cost:,.0f} per CPU-second"


def throughput(measure):
    ours, faust, quix = (measure(backlog_cost, name, 60) for name in ("ours", "faust", "quix"))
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

    ours, faust = (measure(paced_cost, name) for name in ("ours", "faust"))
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
