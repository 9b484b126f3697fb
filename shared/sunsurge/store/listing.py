"""Events, alarms and days, a page at a time.

A page starts after the last row of the one before, so rows that come meanwhile shift nothing.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Generic, Literal, TypeAlias

from sunsurge.core.errors import InputError
from sunsurge.messages.alarm import RULES, Alarm, Delivery, Severity
from sunsurge.messages.atmosphere import Atmosphere
from sunsurge.messages.detection import Day, Event, Kind
from sunsurge.messages.wire import decode
from sunsurge.store.archive import Archive, R

Position: TypeAlias = tuple[int | float | str, str]
"""A row's value in the sorted column, and its id."""

EventOrder: TypeAlias = Literal["start", "peak", "duration_s", "peak_k_star", "excess_wh_m2"]

FIRING = "records INDEXED BY alarms_firing WHERE topic = 'alarms' AND revision = 0"

_EVENT_COLUMNS = {"start": "time", "peak_k_star": "coalesce(peak_k_star, 0)"}


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Which rows are wanted. A table ignores the fields that it does not have."""

    station: str | None = None
    sensor: str | None = None
    start: int | None = None
    end: int | None = None
    id: str | None = None
    kind: Kind | None = None
    min_peak: float | None = None
    min_duration_s: float | None = None
    rule: str | None = None
    severity: Severity | None = None
    state: Literal["firing", "resolved"] | None = None

    def __post_init__(self) -> None:
        if self.rule is not None and self.rule not in RULES:
            raise InputError(f"There is no rule {self.rule!r}. Choose one of: {', '.join(RULES)}.")


@dataclass(frozen=True)
class Page(Generic[R]):
    items: list[R]
    next: Position | None


def event_page(
    archive: Archive,
    wanted: Selection,
    limit: int,
    after: Position | None = None,
    descending: bool = False,
    order: EventOrder = "start",
) -> Page[Event]:
    """The events that start in the range, each with its cloud scene."""
    clauses = {
        "station = ?": wanted.station,
        "sensor = ?": wanted.sensor,
        "time >= ?": wanted.start,
        "time < ?": wanted.end,
        "id = ?": wanted.id,
        "kind = ?": wanted.kind,
        "peak >= ?": wanted.min_peak,
        "duration_s >= ?": wanted.min_duration_s,
    }
    keys = (_EVENT_COLUMNS.get(order, order), "id")
    page = _page(archive, Event, "events WHERE 1", clauses, keys, limit, after, descending)
    return Page([archive.with_cloud(event) for event in page.items], page.next)


def alarm_page(
    archive: Archive,
    wanted: Selection,
    limit: int,
    after: Position | None = None,
    descending: bool = False,
) -> Page[Alarm]:
    """The alarms that were firing at some time in the range, by when they last changed."""
    source = "records WHERE topic = 'alarms'"
    if wanted.state == "firing":
        source = FIRING
    clauses = {
        "station = ?": wanted.station,
        "json_extract(body, '$.sensor') = ?": wanted.sensor,
        "(time >= ? OR revision = 0)": wanted.start,
        "coalesce(json_extract(body, '$.started'), time) < ?": wanted.end,
        "id = ?": wanted.id,
        "json_extract(body, '$.rule') = ?": wanted.rule,
        "json_extract(body, '$.severity') = ?": wanted.severity,
        "revision > ?": 0 if wanted.state == "resolved" else None,
    }
    return _page(archive, Alarm, source, clauses, ("time", "id"), limit, after, descending)


def day_page(
    archive: Archive,
    wanted: Selection,
    limit: int,
    after: Position | None = None,
    descending: bool = False,
) -> Page[Day]:
    """The finished days whose samples reach into the range."""
    clauses = {
        "station = ?": wanted.station,
        "sensor = ?": wanted.sensor,
        "last >= ?": wanted.start,
        "first < ?": wanted.end,
    }
    keys = ("date", "station || ' ' || sensor")
    return _page(archive, Day, "days WHERE 1", clauses, keys, limit, after, descending)


def atmosphere_page(
    archive: Archive, wanted: Selection, limit: int, after: Position | None = None
) -> Page[Atmosphere]:
    """The live retrievals, oldest first."""
    clauses = {
        "station = ?": wanted.station,
        "json_extract(body, '$.sensor') = ?": wanted.sensor,
        "time >= ?": wanted.start,
        "time < ?": wanted.end,
    }
    source = "records WHERE topic = 'atmosphere'"
    return _page(archive, Atmosphere, source, clauses, ("time", "id"), limit, after, False)


def every_page(read: Callable[[Position | None], Page[R]]) -> Iterator[list[R]]:
    """At least one page, which may be empty."""
    yield (page := read(None)).items
    while page.next:
        yield (page := read(page.next)).items


def deliveries_of(archive: Archive, alarm: str) -> list[Delivery]:
    query = (
        "SELECT body FROM records INDEXED BY deliveries_by_alarm WHERE topic = 'deliveries'"
        " AND json_extract(body, '$.alarm') = ? ORDER BY time, id"
    )
    return archive.decoded(Delivery, query, alarm)


def _page(
    archive: Archive,
    kind: type[R],
    source: str,
    clauses: Mapping[str, object],
    keys: tuple[str, str],
    limit: int,
    after: Position | None,
    descending: bool,
) -> Page[R]:
    given = {clause: value for clause, value in clauses.items() if value is not None}
    where, values = " AND ".join([source, *given]), list(given.values())
    if after:
        where += f" AND ({', '.join(keys)}) {'<' if descending else '>'} (?, ?)"
        values += after
    order = ", ".join(f"{key} {'DESC' if descending else 'ASC'}" for key in keys)
    query = f"SELECT {', '.join(keys)}, body FROM {where} ORDER BY {order} LIMIT ?"
    rows = archive.db.execute(query, (*values, limit + 1)).fetchall()
    items = [decode(row[2].encode(), kind) for row in rows[:limit]]
    return Page(items, rows[limit - 1][:2] if len(rows) > limit else None)
