"""The edge agent: sources in, through a disk spool, and out to `readings`."""

import contextlib
import functools
import logging
import threading
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from prometheus_client import CollectorRegistry

from sunsurge.core.times import SECOND
from sunsurge.messages.frame import Frame
from sunsurge_services.bus.contract import Bus, BusError, Producer
from sunsurge_services.edge import sources
from sunsurge_services.edge.feed import Feed, Worker
from sunsurge_services.edge.spool import Metrics, Spool
from sunsurge_services.runtime.context import Context

_REPLAY_AHEAD_BYTES = 4_000_000

log = logging.getLogger(__name__)

_RETRY_SECONDS = 1.0

_TICK_SECONDS = 0.05

_JOIN_SECONDS = 5.0


def run(context: Context, spool_path: Path | None = None) -> None:
    """Read every source of every station. Sampling does not wait for the bus."""
    network, metrics = context.network, Metrics(context.registry)
    path = spool_path or network.data_dir / "edge" / "spool.sqlite"
    limit = round(network.edge.spool_megabytes * 1e6)
    with contextlib.closing(Spool(path, limit, metrics)) as spool:
        feeds = [
            Feed(station, source, source.name, context, spool, metrics)
            for station in network.stations
            for source in station.sources
        ]
        sender = functools.partial(send, spool, context.bus, metrics, context.stop)
        with working([*sources.workers(feeds), sender], context.stop):
            while not context.stop.is_set():
                context.health.beat("edge")
                spool.write(timeout=0.5)


def replay(context: Context, frames: Iterable[Frame], speed: float | None) -> None:
    """Send a record, and then its end, at `speed` times real time or as fast as the bus takes it.

    Returns when all is confirmed, or on `stop`. Raises `BusError` only if the bus cannot be
    reached at the start. The record can be read again, so this spool is in memory.
    """
    producer, metrics = context.bus.producer(), Metrics(CollectorRegistry())
    spool, done = Spool(None, 2**62, metrics), threading.Event()

    def hand_over(frame: Frame, ahead: int) -> bool:
        spool.put([frame])
        spool.write()
        while not (context.stop.is_set() or done.is_set()):
            if spool.wait_below(ahead, timeout=0.2):
                return True
        return False

    sender = functools.partial(send, spool, context.bus, metrics, done, producer)
    with contextlib.closing(spool), working([sender], done):
        stations = {}
        for frame in frames if speed is None else paced(frames, speed, context.stop):
            stations[frame.station] = Frame.end_of(frame.station)
            for part in filter(len, frame.split()):
                if not hand_over(part, _REPLAY_AHEAD_BYTES):
                    return
        for end in stations.values():
            if context.stop.is_set() or not hand_over(end, 0):
                return


def send(
    spool: Spool,
    bus: Bus,
    metrics: Metrics,
    stop: threading.Event,
    producer: Producer | None = None,
) -> None:
    """Send until `stop` is set. An entry is freed only once the bus has confirmed it."""
    away = False
    while not stop.is_set():
        try:
            with contextlib.closing(producer or bus.producer()) as connected:
                while not stop.is_set():
                    sent = _send_batch(spool, connected, metrics)
                    if sent and away:
                        log.info("The bus is back. Sending what was spooled.")
                        away = False
                    metrics.connected.set(1)
        except BusError as error:
            metrics.connected.set(0)
            if not away:
                log.warning("%s Readings are spooled until it answers.", error)
            producer, away = None, True
            stop.wait(_RETRY_SECONDS)


def _send_batch(spool: Spool, producer: Producer, metrics: Metrics) -> bool:
    """Whether anything was sent. With nothing to send, it still raises if the bus is away."""
    if not (batch := spool.oldest(timeout=0.25)):
        producer.flush()
        return False
    for entry in batch:
        producer.send(Frame.topic, entry.station, entry.message)
    producer.flush()
    spool.confirm(batch)
    metrics.sent.inc(sum(entry.readings for entry in batch))
    return True


def paced(frames: Iterable[Frame], speed: float, stop: threading.Event) -> Iterator[Frame]:
    """Each reading when it is due, at `speed` times real time from the first one."""
    origin: tuple[int, float] | None = None
    for frame in filter(len, frames):
        first_stamp, began = origin = origin or (int(frame.time[0]), time.monotonic())
        due = began + (np.maximum.accumulate(frame.time) - first_stamp) / (SECOND * speed)
        row = 0
        while row < len(frame):
            now = time.monotonic()
            wake = min(max(due[row], now + _TICK_SECONDS), due[-1])
            if stop.wait(wake - now):
                return
            end = int(np.searchsorted(due, time.monotonic(), side="right"))
            yield frame.take(slice(row, end))
            row = end


@contextlib.contextmanager
def working(workers: Iterable[Worker], stop: threading.Event) -> Iterator[None]:
    """Run each in a thread until the block ends. One that fails sets `stop`, and raises here."""
    errors: list[Exception] = []

    def guard(worker: Worker) -> None:
        try:
            worker()
        except Exception as error:  # noqa: BLE001
            errors.append(error)
            stop.set()

    threads = [threading.Thread(target=guard, args=(each,), daemon=True) for each in workers]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        deadline = time.monotonic() + _JOIN_SECONDS
        for thread in threads:
            thread.join(max(0, deadline - time.monotonic()))
    if errors:
        raise errors[0]
