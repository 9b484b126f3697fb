"""Alarms and days."""

from collections.abc import Iterable
from typing import Annotated, Generic, TypeVar

from fastapi import APIRouter, Query

from sunsurge.messages.wire import Record
from sunsurge.store.archive import Archive
from sunsurge.store.listing import alarm_page, day_page, deliveries_of
from sunsurge_services.console.api.models import Day, DeliveredAlarm, Page
from sunsurge_services.console.api.parameters import AlarmFilter, Filter, Paging, cursor
from sunsurge_services.console.api.stations import Place, places
from sunsurge_services.console.backend import Shared

router = APIRouter()

T = TypeVar("T")


class Listing(Page[T], Generic[T]):
    stations: dict[str, Place]
    """The name and zone of the items' stations, and whether they are simulated."""


class AlarmQuery(Paging, AlarmFilter):
    pass


class DayQuery(Paging, Filter):
    pass


@router.get("/alarms", tags=["Alarms"], summary="Alarms, with what each hook did")
def alarms(backend: Shared, query: Annotated[AlarmQuery, Query()]) -> Listing[DeliveredAlarm]:
    """Those that were firing at some time in the range, by when they last changed."""
    with backend.open() as archive:
        page = alarm_page(archive, query.selection(archive), *query.page())
        return Listing[DeliveredAlarm](
            items=[
                DeliveredAlarm.of(alarm, deliveries=deliveries_of(archive, alarm.id))
                for alarm in page.items
            ],
            next=cursor(page.next),
            stations=places_of(archive, page.items),
        )


@router.get("/days", tags=["Days"], summary="Finished days, with their fits and totals")
def days(backend: Shared, query: Annotated[DayQuery, Query()]) -> Listing[Day]:
    with backend.open() as archive:
        page = day_page(archive, query.selection(archive), *query.page())
        return Listing[Day](
            items=[Day.of(day) for day in page.items],
            next=cursor(page.next),
            stations=places_of(archive, page.items),
        )


def places_of(archive: Archive, records: Iterable[Record]) -> dict[str, Place]:
    return places(archive.stations({record.station for record in records}))
