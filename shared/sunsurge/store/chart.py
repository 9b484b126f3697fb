"""All that a station's chart shows of a range, from seconds to decades."""

from typing import NamedTuple

from sunsurge.config.site import Sensor, Station
from sunsurge.core.times import DAY, HOUR, MINUTE, SECOND
from sunsurge.messages.wire import unpack
from sunsurge.stages.alarms.rules import plant_sensor
from sunsurge.store.archive import Archive
from sunsurge.store.day_file import DayKey
from sunsurge.store.samples import OVERLAP, read_piece, read_pieces
from sunsurge.store.trace import OVERVIEW_BIN, Trace

_WIDTHS = (
    *(1, 10, 100, 500),
    *(count * SECOND for count in (1, 2, 5, 10, 15, 30)),
    *(count * MINUTE for count in (1, 2, 5, 10, 20, 30)),
    *(count * HOUR for count in (1, 2, 3, 6, 12)),
)
_LONGEST_FROM_SAMPLES = 3 * DAY
_MARKS = 120


class Mark(NamedTuple):
    id: str
    kind: str
    start: int
    end: int
    peak: float
    peak_time: int


class Chart(NamedTuple):
    width: int
    """Of the bins, in milliseconds."""
    traces: list[tuple[Sensor, Trace]]
    """The chosen sensor's, and then those that have the station's APE and its plant."""
    provisional_from: int | None
    cloud: list[tuple[int, float, float]]
    """Time, and the lowest and the highest optical depth of a bin."""
    marks: list[Mark]
    """Of events that would be drawn on top of each other, the highest of each kind."""


def bin_width(span: int, points: int, least: int = 1) -> int:
    """The narrowest round width, from `least` up, that needs at most `points` bins."""
    least = max(-(-span // points), least)
    return next((width for width in _WIDTHS if width >= least), -(-least // DAY) * DAY)


def read_chart(
    archive: Archive, station: Station, sensor: Sensor, start: int, end: int, points: int
) -> Chart:
    """The range is widened to whole bins, so that a bin never changes as the view moves.

    A long range is drawn from the days' overviews, and so is one whose samples were pruned.
    """
    query = f"SELECT 1 FROM days WHERE {OVERLAP} AND digest IS NULL LIMIT 1"
    coarse = (
        end - start > _LONGEST_FROM_SAMPLES
        or archive.db.execute(query, (station.id, sensor.id, start, end)).fetchall()
    )
    width = bin_width(end - start, points, OVERVIEW_BIN if coarse else 1)
    start, end = start // width * width, -(-end // width) * width
    spectral = [each for each in (sensor, *station.sensors) if each.kind == "spectral"]
    sensors = [sensor, *spectral[:1], *([plant_sensor(station)] if station.plant else [])]
    where = (station.id, sensor.id, start, end)
    open_from = archive.db.execute(f"SELECT min(first) FROM pending WHERE {OVERLAP}", where)
    return Chart(
        width=width,
        provisional_from=open_from.fetchall()[0][0],
        traces=[
            (each, read_trace(archive, station.id, each.id, start, end, width))
            for each in dict.fromkeys(sensors)
        ],
        cloud=archive.db.execute(
            "SELECT min(time), min(value), max(value) FROM records WHERE topic = 'clouds'"
            " AND station = ?1 AND time >= ?2 AND time < ?3 AND value IS NOT NULL"
            " GROUP BY (time - ?2) / ?4 ORDER BY 1",
            (station.id, start, end, width),
        ).fetchall(),
        marks=_marks(archive, station.id, sensor.id, start, end),
    )


def read_trace(
    archive: Archive, station: str, sensor: str, start: int, end: int, width: int
) -> Trace:
    """`start` and `end` must be multiples of `width`."""
    if width % OVERVIEW_BIN:
        pieces = read_pieces(archive, station, sensor, start, end)
        return Trace.join([Trace.of(piece.samples).thin(width) for piece in pieces]).thin(width)

    where, parts = (station, sensor, start, end), {}
    query = f"SELECT DISTINCT date FROM pending WHERE {OVERLAP}"
    for (date,) in archive.db.execute(query, where).fetchall():
        if piece := read_piece(archive, DayKey(station, sensor, date), start, end):
            parts[date] = Trace.of(piece.samples).thin(width)
    query = f"SELECT date, overview FROM days WHERE {OVERLAP}"
    for date, overview in archive.db.execute(query, where):
        if date not in parts:
            parts[date] = unpack(overview, Trace)
    whole = Trace.join([parts[date] for date in sorted(parts)])
    return whole.take(slice(*whole.time.searchsorted((start, end)))).thin(width)


def _marks(archive: Archive, station: str, sensor: str, start: int, end: int) -> list[Mark]:
    query = (
        "SELECT id, kind, time, last, max(peak), peak_time FROM events INDEXED BY events_by_station"
        " WHERE station = ?1 AND sensor = ?2 AND time > ?3 - ?5 AND time < ?4 AND last >= ?3"
        " GROUP BY kind, peak_time / ?6 ORDER BY time"
    )
    values = (station, sensor, start, end, DAY, bin_width(end - start, _MARKS))
    return list(map(Mark._make, archive.db.execute(query, values)))
