"""The live stream, as server-sent events.

Each viewer reads the archive at its own pace, so nothing queues up for a slow one.
"""

import asyncio
from collections.abc import AsyncIterator, Iterator
from typing import Annotated

import msgspec
from fastapi import APIRouter, Depends, Header, Query
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from sunsurge.messages import alarm, day, delivery, event
from sunsurge.messages.wire import Record
from sunsurge.store.archive import Archive
from sunsurge.store.changes import changes_after, newest_change
from sunsurge.store.samples import ALL_TIME, extent, read_pieces
from sunsurge_services.console.api import models
from sunsurge_services.console.api.parameters import Parameters, Text
from sunsurge_services.console.api.samples import sample_rows
from sunsurge_services.console.backend import Backend, Shared, find_station

router = APIRouter(tags=["Live"])

_TICK_SECONDS = 0.25
_TICKS_TO_KEEP_ALIVE = 60
_BATCH = 2000


class EventStream(StreamingResponse):
    media_type = "text/event-stream"


class StreamQuery(Parameters):
    station: Text | None = None
    """Only this station's messages, and its samples too."""


class _Follower:
    def __init__(self, backend: Backend, station: str | None, change: int | None) -> None:
        self._backend, self._station = backend, station
        self._newest: dict[str, int] = {}
        with backend.open() as archive:
            self._change = min(newest_change(archive), ALL_TIME[1] if change is None else change)
            for sensor in find_station(archive, station).sensors if station is not None else ():
                span = extent(archive, station or "", sensor.id)
                self._newest[sensor.id] = span[1] if span else ALL_TIME[0]

    def greeting(self) -> bytes:
        return b"retry: 2000\nid: %d\n\n" % self._change

    def read(self) -> bytes:
        with self._backend.open() as archive:
            records, self._change = changes_after(archive, self._change, self._station, _BATCH)
            told = (b"id: %d\n%s" % (change, _told(archive, record)) for change, record in records)
            return b"".join([*self._samples(archive), *told])

    def _samples(self, archive: Archive) -> Iterator[bytes]:
        for sensor, newest in self._newest.items():
            pieces = read_pieces(archive, self._station or "", sensor, newest + 1, ALL_TIME[1])
            if piece := next(pieces, None):
                times, rows = zip(*sample_rows(piece, _BATCH), strict=True)
                self._newest[sensor] = times[-1]
                body = {"station": self._station, "sensor": sensor, "items": rows}
                yield _message("samples", msgspec.json.encode(body))


async def _place(backend: Shared) -> AsyncIterator[None]:
    with backend.place("stream"):
        yield


@router.get(
    "/stream",
    summary="Events, alarms and samples as they come",
    response_class=EventStream,
    dependencies=[Depends(_place)],
)
def stream(
    backend: Shared,
    query: Annotated[StreamQuery, Query()],
    last_event_id: Annotated[int | None, Header(ge=0, description="Where to resume.")] = None,
) -> EventStream:
    """Server-sent events named `event`, `alarm`, `delivery`, `cloud`, `day` and `samples`."""
    follower = _Follower(backend, query.station, last_event_id)

    async def messages() -> AsyncIterator[bytes]:
        yield follower.greeting()
        quiet = 0
        while not backend.context.stop.is_set():
            news = await run_in_threadpool(follower.read)
            quiet = 0 if news else (quiet + 1) % _TICKS_TO_KEEP_ALIVE
            if not quiet:
                yield news or b": nothing new\n\n"
            await asyncio.sleep(_TICK_SECONDS)

    return EventStream(messages(), headers={"X-Accel-Buffering": "no"})


def _told(archive: Archive, record: Record) -> bytes:
    model: models.Model
    if isinstance(record, event.Event):
        model = models.Event.of(archive.with_cloud(record))
    elif isinstance(record, alarm.Alarm):
        model = models.Alarm.of(record)
    elif isinstance(record, day.Day):
        model = models.Day.of(record)
    elif isinstance(record, delivery.Delivery):
        model = models.Delivery.model_validate(record)
    else:
        model = models.Cloud.model_validate(record)
    return _message(type(model).__name__.lower(), model.model_dump_json().encode())


def _message(name: str, data: bytes) -> bytes:
    return b"event: %s\ndata: %s\n\n" % (name.encode(), data)
