"""Fetching the scenes of past days, beside the live service or without it."""

import contextlib
import datetime as dt
import hashlib
import math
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
from sunsurge_services.runtime.context import Context
from sunsurge_services.satellite.buckets import Buckets
from sunsurge_services.satellite.cache import Cache
from sunsurge_services.satellite.ledger import Ledger
from sunsurge_services.satellite.service import rest, send
from sunsurge_services.satellite.source import Work

_PASSES = 3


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


def _fingerprint(context: Context, settings: Satellite) -> str:
    places = [(each.id, each.latitude, each.longitude) for each in context.network.stations]
    what = places, settings.radius_km, settings.cloud_height, context.network.kafka.prefix
    return hashlib.sha256(msgspec.json.encode(what)).hexdigest()[:12]
