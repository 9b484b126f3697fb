"""Part of an archive as one CSV or Parquet file, made a day or a page at a time."""

import io
from collections.abc import Callable, Iterator
from typing import Literal, TypeAlias

import msgspec
import numpy as np
import pandas as pd
import pyarrow as pa

from sunsurge.core.errors import InputError
from sunsurge.core.times import iso
from sunsurge.io.tables.columns import INSTANT, days_table, events_table, samples_table
from sunsurge.io.tables.spreadsheet import write_csv
from sunsurge.io.tables.table_file import Format, TableFile
from sunsurge.messages.alarm import Alarm
from sunsurge.messages.atmosphere import Atmosphere
from sunsurge.messages.observation import Windows
from sunsurge.stages.registry import extra_columns
from sunsurge.store.archive import ONE_DAY, Archive
from sunsurge.store.listing import (
    Selection,
    alarm_page,
    atmosphere_page,
    day_page,
    event_page,
    every_page,
)
from sunsurge.store.samples import ALL_TIME, days_within, read_windows
from sunsurge.store.selection import choose_sensor

Table: TypeAlias = Literal["samples", "windows", "events", "days", "alarms", "atmosphere"]

_PAGE = 1000
_ONLY_FOR = {
    "minutes": ("windows",),
    "id": ("events", "alarms"),
    **dict.fromkeys(("kind", "min_peak", "min_duration_s"), ("events",)),
    **dict.fromkeys(("rule", "severity", "state"), ("alarms",)),
}
_ALARMS = pa.schema(
    {
        **dict.fromkeys(("id", "rule", "severity", "state"), pa.string()),
        **dict.fromkeys(("start", "end"), INSTANT),
        "value": pa.float64(),
        **dict.fromkeys(("unit", "summary", "event"), pa.string()),
        "historical": pa.int8(),
        **dict.fromkeys(("station", "sensor"), pa.string()),
    }
)
_RETRIEVED = ("ozone_cm", "beta", "water_cm")
_ATMOSPHERE = pa.schema(
    {
        "time": INSTANT,
        **dict.fromkeys((*_RETRIEVED, *(f"{name}_sd" for name in _RETRIEVED)), pa.float64()),
        "turbidity": pa.string(),
        **dict.fromkeys(("zenith", "scale", "rmbe_percent", "rrmse_percent"), pa.float64()),
        **dict.fromkeys(("station", "sensor"), pa.string()),
    }
)


def export(
    archive: Archive,
    table: Table,
    format: Format,
    wanted: Selection,
    minutes: int | None = None,
    report: Callable[[float], None] = lambda _: None,
) -> Iterator[bytes]:
    """The file in pieces. No transaction stays open between them.

    A selection that is mistaken, or has no samples, raises `InputError` before the first.
    `report` is told the share of the samples' days that is done.
    """
    for name, value in (*vars(wanted).items(), ("minutes", minutes)):
        if value is not None and table not in _ONLY_FOR.get(name, (table,)):
            raise InputError(
                f"`{name}` applies to {_ONLY_FOR[name][0]}, not {table}. Leave it out."
            )
    extra: tuple[str, ...] = ()
    if table in ("samples", "windows"):
        tables, extra = _sensor_tables(archive, table, wanted, minutes or 1, report)
    else:
        tables = _record_tables(archive, table, wanted)
        if format == "csv":
            yield from (_spreadsheet(each, not number) for number, each in enumerate(tables))
            return

    sink, rows = _Sink(), 0
    file = TableFile(sink, format, extra)  # type: ignore[arg-type]
    try:
        for each in tables:
            file.write(each)
            rows += len(each)
            yield sink.drain()
    finally:
        file.close()
    if not rows and table in ("samples", "windows"):
        raise InputError(f"The archive has no {table} of {wanted.station} in that range.")
    yield sink.drain()


def _sensor_tables(
    archive: Archive, table: Table, wanted: Selection, minutes: int, report: Callable[[float], None]
) -> tuple[Iterator[pa.Table], tuple[str, ...]]:
    """The pieces that have rows, and the columns that only some of them have."""
    if wanted.station is None:
        known = ", ".join(archive.station_ids()[:20])
        raise InputError(f"The {table} are exported one station at a time. Choose one of: {known}.")
    network = archive.network(wanted.station)
    station = network.stations[0]
    chosen = choose_sensor(station, wanted.sensor)
    start = ALL_TIME[0] if wanted.start is None else wanted.start
    end = ALL_TIME[1] if wanted.end is None else wanted.end

    def samples() -> Iterator[pa.Table]:
        keys = days_within(archive, station.id, chosen.id, start, end)
        for done, key in enumerate(keys):
            report(done / len(keys))
            is_open = archive.db.execute(f"SELECT 1 FROM pending WHERE {ONE_DAY} LIMIT 1", key)
            provisional = len(is_open.fetchall())
            day = archive.sensor_day(key, network)
            first, stop = day.samples.time.searchsorted((start, end)).tolist()
            rows = samples_table(day, network.detection).slice(first, stop - first)
            yield _flagged(rows, provisional=provisional, simulated=station.simulated)

    def windows() -> Iterator[pa.Table]:
        for each, provisional in read_windows(archive, station.id, chosen, minutes, start, end):
            columns = {name: getattr(each, name) for name in Windows.__struct_fields__}
            rows = pa.table(columns | {"end": pa.array(each.end, INSTANT)})
            yield _flagged(rows, provisional=provisional, simulated=station.simulated)

    if table == "windows":
        return filter(len, windows()), ()
    return filter(len, samples()), extra_columns(network.stations[0], network.analysis)


def _record_tables(archive: Archive, table: Table, wanted: Selection) -> Iterator[pa.Table]:
    if table == "events":
        pages = map(events_table, every_page(lambda at: event_page(archive, wanted, _PAGE, at)))
    elif table == "days":
        pages = map(days_table, every_page(lambda at: day_page(archive, wanted, _PAGE, at)))
    elif table == "atmosphere":
        retrievals = every_page(lambda at: atmosphere_page(archive, wanted, _PAGE, at))
        pages = map(_atmosphere_table, retrievals)
    else:
        pages = map(_alarms_table, every_page(lambda at: alarm_page(archive, wanted, _PAGE, at)))
    stations = {each.id: each for each in archive.stations()}
    for page in pages:
        owners = [stations.get(each) for each in page["station"].to_pylist()]
        names = pa.array([each and each.name for each in owners], pa.string())
        simulated = pa.array([bool(each and each.simulated) for each in owners], pa.bool_())
        page = page.append_column("station_name", names)
        yield page.append_column("simulated", simulated.cast(pa.int8()))


def _alarms_table(alarms: list[Alarm]) -> pa.Table:
    rows = [
        msgspec.structs.asdict(alarm)
        | {
            "start": alarm.start,
            "end": alarm.time if alarm.state == "resolved" else None,
            "historical": int(alarm.historical),
        }
        for alarm in alarms
    ]
    return pa.Table.from_pylist(rows, _ALARMS)


def _atmosphere_table(retrievals: list[Atmosphere]) -> pa.Table:
    return pa.Table.from_pylist(list(map(msgspec.structs.asdict, retrievals)), _ATMOSPHERE)


def _flagged(table: pa.Table, **flags: int) -> pa.Table:
    for name, flag in flags.items():
        table = table.append_column(name, pa.array(np.full(len(table), flag, np.int8)))
    return table


def _spreadsheet(table: pa.Table, header: bool) -> bytes:
    """For the tables that hold free text."""
    frame: pd.DataFrame = table.to_pandas()
    for field in table.schema:
        if field.type == INSTANT:
            times = table[field.name].cast(pa.int64()).to_pylist()
            frame[field.name] = [None if time is None else iso(time) for time in times]
    text = io.StringIO()
    write_csv(frame.round(6), text, header)
    return text.getvalue().encode()


class _Sink(io.RawIOBase):
    """A file that hands on what is written to it."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, data: bytes) -> int:  # type: ignore[override]
        self._pieces.append(bytes(data))
        return len(data)

    def drain(self) -> bytes:
        pieces, self._pieces = self._pieces, []
        return b"".join(pieces)
