"""Scenes in, from NOAA's buckets, a folder or a simulator; `clouds` out."""

import contextlib
import logging
import time
from collections.abc import Iterator

from sunsurge.messages.atmosphere import Cloud
from sunsurge_services.bus.contract import BusError, Producer, publish
from sunsurge_services.runtime.context import Context
from sunsurge_services.satellite.buckets import Buckets
from sunsurge_services.satellite.cache import Cache
from sunsurge_services.satellite.folder import Folder
from sunsurge_services.satellite.ledger import Ledger
from sunsurge_services.satellite.simulator import SimulatedSatellite
from sunsurge_services.satellite.source import Source, Work

log = logging.getLogger(__name__)


def run(context: Context) -> None:
    if (settings := context.network.satellite) is None:
        return
    work = Work(context, settings)
    with (
        contextlib.closing(_source(work)) as source,
        contextlib.closing(context.bus.producer()) as producer,
    ):
        failing = False
        while not work.stopping():
            work.start_round()
            try:
                send(source.scenes(), producer, work)
                failing = False
            except (BusError, OSError) as error:
                work.metrics.failures.labels("publish").inc()
                if not failing:
                    log.warning("Scenes wait to be published. %s", error)
                failing = True
            if not work.round_is_over():
                rest(work, settings.poll_seconds)


def send(scenes: Iterator[list[Cloud]], producer: Producer, work: Work) -> None:
    """A scene is confirmed before the next is asked for, which is what marks it as done."""
    for clouds in scenes:
        publish(producer, clouds)
        work.metrics.published(clouds)


def rest(work: Work, seconds: float) -> None:
    until = time.monotonic() + seconds
    while not work.stopping() and (left := until - time.monotonic()) > 0:
        work.context.stop.wait(min(left, 5))


def _source(work: Work) -> Source:
    settings = work.settings
    if settings.simulated:
        return SimulatedSatellite(work)
    import netCDF4  # noqa: F401  (a missing extra is reported now, not at the first scene)

    if settings.folder is not None:
        return Folder(work, Ledger(work.folder / "folder.db"), settings.folder)
    cache = Cache(work.folder / "scenes", settings.cache_mb * 1e6)
    return Buckets(work, Ledger(work.folder / "buckets.db"), cache)
