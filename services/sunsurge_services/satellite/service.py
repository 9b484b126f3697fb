"""Scenes in, from NOAA's buckets, a folder or a simulator; `clouds` out."""

import contextlib
import datetime as dt
import hashlib
import logging
import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from sunsurge.config.analysis import Satellite
from sunsurge.core.errors import InputError
from sunsurge.core.times import DAY, day_start
from sunsurge.io.satellite import goes
from sunsurge.messages.atmosphere import Cloud
from sunsurge_services.bus.contract import BusError, Producer, publish
from sunsurge_services.runtime.context import Context
from sunsurge_services.satellite.buckets import Buckets, Cache
from sunsurge_services.satellite.folder import Folder
from sunsurge_services.satellite.simulator import SimulatedSatellite
from sunsurge_services.satellite.source import Ledger, Source, Work

log = logging.getLogger(__name__)

_PASSES = 3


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


class Backfilled(NamedTuple):
    scenes: int
    failures: int
    empty_hours: int


def backfill(
    context: Context,
    first: dt.date,
    last: dt.date,
    out: Path | None = None,
    progress: Callable[[int], None] = lambda scenes: None,
) -> Backfilled:
    """Publish the scenes of the UTC days `first` to `last`, or only save them in `out`.

    Run again with the same stations and settings, it does only what is still missing.
    """
    settings = context.network.satellite or Satellite()
    span = day_start(first, longitude=0), day_start(last, longitude=0) + DAY
    if settings.folder or settings.simulated:
        raise InputError("Only NOAA's buckets can be backfilled. Remove `folder` or `simulated`.")
    if last < first or span[0] > context.clock():
        raise InputError(f"No past day lies from {first} to {last}. Check --start and --end.")
    if not goes.Schedule(context.network.stations).feeds(span[1] - 1):
        raise InputError(
            f"No GOES satellite saw any of the stations on {last}. They see the Americas, from "
            "December 2017; for other places, set `satellite.folder`."
        )
    work = Work(context, replace(settings, poll_seconds=min(settings.poll_seconds, 1)))
    count = 0

    def counted(scenes: Iterator[list[Cloud]]) -> Iterator[list[Cloud]]:
        nonlocal count
        for clouds in scenes:
            yield clouds
            progress(count := count + 1)

    with contextlib.ExitStack() as stack:
        if out is None:
            producer = stack.enter_context(contextlib.closing(context.bus.producer()))
            ledger = Ledger(work.folder / f"backfill-{_fingerprint(context, settings)}.db")
            cache = Cache(work.folder / "backfill", limit_bytes=0)
        else:
            producer, ledger, cache = None, Ledger(None), Cache(out, math.inf)
        buckets = stack.enter_context(contextlib.closing(Buckets(work, ledger, cache, span)))
        for number in range(_PASSES):
            if number and not (work.failing or buckets.empty):
                break
            rest(work, 2 * number * work.settings.poll_seconds)
            if producer is None:
                for _ in counted(buckets.scenes()):
                    pass
            else:
                send(counted(buckets.scenes()), producer, work)
    return Backfilled(count, len(work.failing), len(buckets.empty))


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


def _fingerprint(context: Context, settings: Satellite) -> str:
    places = [(each.id, each.latitude, each.longitude) for each in context.network.stations]
    what = places, settings.radius_km, settings.cloud_height, context.network.kafka.prefix
    return hashlib.sha256(msgspec.json.encode(what)).hexdigest()[:12]
