"""Events: the list, and all that is known of one."""

from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException, Query

from sunsurge.messages import detection as message
from sunsurge.store import event_detail
from sunsurge.store.archive import Archive
from sunsurge.store.listing import EventOrder, deliveries_of, event_page
from sunsurge_services.console.api.lists import Listing, places_of
from sunsurge_services.console.api.models import DeliveredAlarm, Event, Instant, Model, Number
from sunsurge_services.console.api.parameters import EventFilter, Paging, cursor
from sunsurge_services.console.backend import Shared, find_station

router = APIRouter(prefix="/events", tags=["Events"])


class CloudMap(Model):
    cell_km: float
    cod: list[list[Number]]
    """Rows from north to south, each from west to east, with the station in the middle."""


class EventDetail(Model):
    event: Event
    superseded: bool
    """It was seen live, and its day's final pass has no event with this start."""
    alarms: list[DeliveredAlarm]
    """The station's alarms that were firing meanwhile, the event's own first."""
    cloud_map: CloudMap | None
    plant: dict[str, float]
    """The highest values of the plant's model meanwhile."""


class Spectrum(Model):
    sensor: str
    time: Instant
    during: bool
    """False if the event fell between two spectra, and this is the nearer."""
    wavelength: list[float]
    """nm."""
    values: list[Number]
    """W/m2/nm."""
    clear: list[Number]
    """The clear sky's spectrum, scaled to GTI* at `time`."""
    clear_source: Literal["measured", "modelled"]


class EventQuery(Paging, EventFilter):
    sort: EventOrder = "start"


@router.get("", summary="Events that start in a range")
def events(backend: Shared, query: Annotated[EventQuery, Query()]) -> Listing[Event]:
    """Final where the day is finished, and provisional where it is not."""
    with backend.open() as archive:
        page = event_page(archive, query.selection(archive), *query.page(), query.sort)
        return Listing[Event](
            items=[Event.of(each) for each in page.items],
            next=cursor(page.next),
            stations=places_of(archive, page.items),
        )


@router.get("/{id}", summary="One event, with its alarms, cloud and plant")
def event(backend: Shared, id: str) -> EventDetail:
    with backend.open() as archive:
        found, superseded = _find(archive, id)
        scene = event_detail.scene_of(archive, found)
        return EventDetail(
            event=Event.of(found),
            superseded=superseded,
            alarms=[
                DeliveredAlarm.of(alarm, deliveries=deliveries_of(archive, alarm.id))
                for alarm in event_detail.alarms_during(archive, found)
            ],
            cloud_map=CloudMap.model_validate(scene.patch) if scene and scene.patch else None,
            plant=event_detail.plant_peaks(archive, find_station(archive, found.station), found),
        )


@router.get("/{id}/spectrum", summary="An event's spectrum, and the clear sky's")
def spectrum(backend: Shared, id: str) -> Spectrum | None:
    """Null unless the station took a spectrum within one step of the event."""
    with backend.open() as archive:
        found, _ = _find(archive, id)
        seen = event_detail.event_spectrum(archive, find_station(archive, found.station), found)
    if seen is None:
        return None
    columns = {name: getattr(seen, name).round(6).tolist() for name in ("values", "clear")}
    return Spectrum(**seen._asdict() | columns | {"wavelength": seen.wavelength.tolist()})


def _find(archive: Archive, id: str) -> tuple[message.Event, bool]:
    if found := event_detail.find_event(archive, id):
        return found
    raise HTTPException(404, f"The archive has no event {id[:200]!r}.")
