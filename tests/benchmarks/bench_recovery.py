"""How long alarms wait while a processor starts a day, or takes over from a dead one."""

import contextlib
import time
from concurrent.futures import ThreadPoolExecutor

from sunsurge.core.times import DAY
from sunsurge.messages.alarm import Alarm
from sunsurge.messages.wire import decode
from sunsurge_services.bus.contract import publish
from sunsurge_services.bus.kafka import partition_of
from sunsurge_services.runtime.context import wall_clock
from tests.benchmarks.measure import Row
from tests.benchmarks.network import ENGINES, feed, measuring, reading
from tests.stack.process import wait_until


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
                    decode(envelope.value, Alarm).state == "firing" for envelope in alarms.poll(0.5)
                ),
                interval=0,
            )
            delays.append(time.perf_counter() - sent)
            time.sleep(0.2)
    return max(delays)


def takeover(bench):
    """Seconds from killing one of two processors until every partition has raised an alarm.

    One station on each partition reads an extreme value just after the kill. The rest go on.
    """
    count = bench.network.kafka.partitions
    watched = {partition_of(station.id, count): station.id for station in bench.network.stations}
    waiting = set(watched.values())
    others = [station for station in bench.network.stations if station.id not in waiting]
    with (
        bench.process("ours") as survivor,
        contextlib.closing(bench.bus.consumer("bench", ["alarms"])) as alarms,
        contextlib.closing(bench.bus.producer()) as producer,
        ThreadPoolExecutor() as threads,
    ):
        alarms.poll(3)
        bench.ready(survivor)
        with bench.process("ours") as victim:
            bench.ready(victim)
            bench.ready(survivor, 2)
            feeding = threads.submit(feed, bench, 35, others)
            time.sleep(18)
        killed = time.perf_counter()
        publish(producer, [reading(station, wall_clock(), 1500) for station in waiting])
        while waiting and time.perf_counter() - killed < 120:
            waiting -= {envelope.key for envelope in alarms.poll(0.1)}
        seconds = time.perf_counter() - killed
        feeding.result()
    return seconds


def rows():
    with measuring() as measure:
        for engine in ENGINES:
            seconds = measure(takeover, engine=engine)
            work = f"{engine}: Recovery from a killed processor, 2,000 stations"
            yield Row(work, f"{seconds:.1f} s", "", f"{seconds:.1f} s", "15 s", seconds <= 15)
            for when, new_day in (("all starting a new day", True), ("after a cold start", False)):
                delay = measure(worst_alarm_delay, new_day, engine=engine)
                work = f"{engine}: Slowest of 30 alarms, 2,000 stations {when}"
                figure = f"{delay * 1000:.0f} ms"
                yield Row(work, figure, "", figure, "1 s", delay <= 1)
