"""The query parameters that routes have in common. A misspelt one is refused, not ignored."""

import base64
import dataclasses
from typing import Annotated, Literal, TypeAlias

import msgspec
from pydantic import BaseModel, ConfigDict, Field

from sunsurge.core.errors import InputError
from sunsurge.messages.alarm import Severity
from sunsurge.messages.detection import Kind
from sunsurge.store.archive import Archive
from sunsurge.store.selection import Paging, Position, Selection, choose_range, choose_sensor
from sunsurge_services.console.backend import find_station

Text: TypeAlias = Annotated[str, Field(max_length=400)]
Amount: TypeAlias = Annotated[float, Field(ge=0, allow_inf_nan=False)]

_Int64: TypeAlias = Annotated[int, msgspec.Meta(ge=-(2**62), le=2**62)]


class Parameters(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)


class Range(Parameters):
    start: Text | None = None
    """ISO 8601. A date, or a time with no zone, is the station's."""
    end: Text | None = None
    """Likewise. The end itself is left out."""


class Filter(Range):
    station: Text | None = None
    sensor: Text | None = None

    def selection(self, archive: Archive) -> Selection:
        station = None if self.station is None else find_station(archive, self.station)
        if station and self.sensor is not None:
            choose_sensor(station, self.sensor)
        start, end = choose_range(self.start, self.end, station)
        names = {field.name for field in dataclasses.fields(Selection)}
        given = self.model_dump(include=names - {"start", "end"})
        return Selection(**given, start=start, end=end)


class EventFilter(Filter):
    id: Text | None = None
    kind: Kind | None = None
    min_peak: Amount | None = None
    """W/m2."""
    min_duration_s: Amount | None = None


class AlarmFilter(Filter):
    rule: Text | None = None
    severity: Severity | None = None
    state: Literal["firing", "resolved"] | None = None


class PageParameters(Parameters):
    limit: Annotated[int, Field(ge=1, le=1000)] = 100
    after: Text | None = None
    """The `next` of the page before."""
    order: Literal["desc", "asc"] = "desc"

    def paging(self) -> Paging:
        position = None
        if self.after is not None:
            try:
                text = base64.urlsafe_b64decode(self.after + "==")
                position = msgspec.json.decode(text, type=tuple[_Int64 | float | str, str])
            except (ValueError, msgspec.MsgspecError):
                raise InputError("`after` must be the `next` of an earlier answer.") from None
        return Paging(self.limit, position, self.order == "desc")


def cursor(position: Position | None) -> str | None:
    """Return a position as the opaque text that an answer gives as `next`."""
    if position is None:
        return None
    return base64.urlsafe_b64encode(msgspec.json.encode(position)).decode().rstrip("=")
