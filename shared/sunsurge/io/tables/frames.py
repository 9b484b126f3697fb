"""Samples, events and days as DataFrames, with the columns that the files have."""

import datetime as dt
from collections.abc import Iterable
from typing import NamedTuple, Self

import pandas as pd
import pyarrow as pa

from sunsurge.config.network import Network
from sunsurge.config.site import Station
from sunsurge.core.errors import InputError
from sunsurge.core.times import DAY, day_start, from_datetime, solar_date
from sunsurge.detection.sensor_day import SensorDay
from sunsurge.io.tables.columns import SAMPLES, days_table, events_table, samples_table
from sunsurge.pipeline.live import EARLIEST, LATEST
from sunsurge.stages.registry import extra_columns


class Span(NamedTuple):
    """From `start` up to, and without, `end`."""

    start: int = EARLIEST
    end: int = LATEST

    @classmethod
    def of(cls, start: dt.date | str | None, end: dt.date | str | None, station: Station) -> Self:
        first = EARLIEST if start is None else _instant("start", start, station)
        last = LATEST if end is None else _instant("end", end, station)
        if first >= last:
            raise InputError("The start must come before the end, which is itself left out.")
        return cls(first, last)

    def dates(self, station: Station) -> tuple[dt.date, dt.date]:
        """The first and last solar date that can hold a sample stamped in the span."""
        longitude = station.longitude
        return solar_date(self.start - DAY // 2, longitude), solar_date(self.end + DAY, longitude)


ALWAYS = Span()


def data_frames(
    network: Network, days: Iterable[SensorDay], span: Span = ALWAYS
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The samples stamped in the span, the events that start in it, and those samples' days."""
    extra = [
        pa.field(name, pa.float64())
        for name in extra_columns(network.stations[0], network.analysis)
    ]
    samples, events, summaries = [pa.schema([*SAMPLES, *extra]).empty_table()], [], []
    for day in days:
        first, stop = day.samples.time.searchsorted(span)
        if first < stop:
            samples.append(samples_table(day, network.detection).slice(first, stop - first))
            events += [event for event in day.events if span.start <= event.time < span.end]
            summaries.append(day.day)
    events.sort(key=lambda event: (event.time, event.id))
    return (
        pa.concat_tables(samples, promote_options="default").to_pandas(),
        events_table(events).to_pandas(),
        days_table(summaries).to_pandas(),
    )


def _instant(name: str, given: object, station: Station) -> int:
    bound = _parse(given.strip()) if isinstance(given, str) else given
    if not isinstance(bound, dt.date) or not 1900 <= bound.year < 2200:
        raise InputError(
            f"The {name} {given!r} is not a time from 1900 to 2199. "
            "Write it as 2024-04-10 or 2024-04-10T16:30:00Z."
        )
    if not isinstance(bound, dt.datetime):
        return day_start(bound, station.longitude)
    if bound.utcoffset() is None:
        raise InputError(f"The {name} {bound} has no zone. Give it one, or give only the date.")
    return from_datetime(bound)


def _parse(text: str) -> dt.date | None:
    for kind in dt.date, dt.datetime:
        try:
            return kind.fromisoformat(text)
        except ValueError:
            continue
    return None
