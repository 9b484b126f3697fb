"""The edge agent: sources in, through a disk spool, and out to `readings`."""

import contextlib
import functools
import threading
from collections.abc import Iterable
from pathlib import Path

from prometheus_client import CollectorRegistry

from sunsurge.messages.frame import Frame
from sunsurge_services.edge import sources
from sunsurge_services.edge.feed import Feed
from sunsurge_services.edge.metrics import Metrics
from sunsurge_services.edge.pacing import paced
from sunsurge_services.edge.sender import send
from sunsurge_services.edge.spool import Spool
from sunsurge_services.edge.threads import working
from sunsurge_services.runtime.context import Context

_REPLAY_AHEAD_BYTES = 4_000_000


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
