"""What an edge agent costs with ten 1 Hz sensors, sending to a real broker."""

import contextlib
import sys
import tempfile
import threading
import time
import uuid
from pathlib import Path

import numpy as np

from sunsurge.config.loading import load_config
from sunsurge.core.times import to_datetime
from sunsurge.messages.frame import decode_frame
from sunsurge_services.bus.kafka import KafkaBus
from sunsurge_services.runtime.context import wall_clock
from tests.benchmarks.measure import Row
from tests.edge.instruments import device, tcp_server
from tests.edge.loggers import append
from tests.stack import servers
from tests.stack.process import Process, free_port, wait_until

SENSORS = [f"s{number}" for number in range(10)]
SECONDS = 30
CONFIG = """
[kafka]
brokers = ["{address}"]
prefix = "bench-{prefix}"
partitions = 1

[[stations]]
id = "lima"
latitude = -12.07
longitude = -77.08
sensors = [{sensors}]
sources = [{sources}]
"""


@contextlib.contextmanager
def modbus(folder):
    port = free_port()
    source = '{{type="modbus", sensor="{}", device="hukseflux", host="127.0.0.1", port={}}}'
    with tcp_server(port, [device(1, holding=[0, 0, 0x0001, 0x7C4F])]):
        yield ", ".join(source.format(sensor, port) for sensor in SENSORS)


@contextlib.contextmanager
def logger_file(folder):
    path, stop = folder / "sun.csv", threading.Event()

    def log():
        append(path, ",".join(["time", *SENSORS]) + "\n")
        while not stop.wait(1 - time.time() % 1):
            stamp = to_datetime(round(wall_clock(), -3)).isoformat()
            append(path, stamp + ",973.59" * len(SENSORS) + "\n")

    thread = threading.Thread(target=log)
    thread.start()
    try:
        yield '{type="file", path="sun.csv"}'
    finally:
        stop.set()
        thread.join()


def measure(address, instruments):
    """Peak megabytes, percent of a core, and each reading's milliseconds from stamp to broker."""
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        config = CONFIG.format(
            address=address,
            prefix=uuid.uuid4().hex[:8],
            sensors=", ".join(f'{{id="{sensor}", step=1}}' for sensor in SENSORS),
            sources=stack.enter_context(instruments(folder)),
        )
        (folder / "net.toml").write_text(config)
        bus = KafkaBus(load_config(folder / "net.toml").kafka)
        stack.callback(bus.delete_topics)
        consumer = stack.enter_context(contextlib.closing(bus.consumer("bench", ["readings"])))
        command = [sys.executable, "-m", "sunsurge_services", "edge", "--metrics", free_port()]
        command += ["--config", folder / "net.toml"]
        agent = stack.enter_context(Process(command, folder / "edge.log")).child
        wait_until(lambda: consumer.poll(1), what="the first reading")

        began, cpu, delays = wall_clock(), sum(agent.cpu_times()[:2]), []
        while (elapsed := (wall_clock() - began) / 1000) < SECONDS:
            for envelope in consumer.poll(0.5):
                frame = decode_frame(envelope.value)
                delays += [*(envelope.arrived - frame.time[frame.time > began])] * len(frame.values)
        percent = 100 * (sum(agent.cpu_times()[:2]) - cpu) / elapsed
        status = Path(f"/proc/{agent.pid}/status").read_text()
        assert len(delays) >= (SECONDS - 3) * len(SENSORS), "readings are missing"
        return int(status.split("VmHWM:")[1].split()[0]) / 1024, percent, delays


def rows():
    with tempfile.TemporaryDirectory() as folder, servers.kafka_address(Path(folder)) as address:
        for name, instruments in {"Modbus TCP": modbus, "a logger file": logger_file}.items():
            megabytes, percent, delays = measure(address, instruments)
            work = f"Edge agent, ten 1 Hz sensors from {name}"
            memory, cpu = f"{megabytes:.0f} MB", f"{percent:.1f} % of a core"
            yield Row(f"{work}: memory", memory, "", memory, "under 120 MB", megabytes < 120)
            yield Row(f"{work}: CPU", cpu, "", cpu, "under 3 %", percent < 3)
            delay = "median {:.0f} ms, p99 {:.0f} ms".format(*np.percentile(delays, [50, 99]))
            yield Row(f"{work}: stamp to Kafka", delay, "", delay, "", None)
