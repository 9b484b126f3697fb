"""The daily plots, and a close-up of the highest event."""

import datetime as dt
import heapq
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sunsurge.config.network import Network
from sunsurge.detection.fit import gti_star
from sunsurge.detection.sensor_day import SensorDay
from sunsurge.messages.day import Day
from sunsurge.messages.event import Event
from sunsurge.report.chart import CLEAR, EOI, LIMIT, MEASURED, OI, Chart, Line, headroom, level
from sunsurge.report.outline import outline, thinned
from sunsurge.report.ticks import times_of_day
from sunsurge.report.wording import Clock, count, duration
from sunsurge.times import DAY, HOUR, MINUTE

MOST_DAYS = 400
"""Of all sensors together. A longer record keeps those with the highest peaks."""
FEATURED = 4
"""So many days are drawn large."""

_IN_FULL = 62
"""Up to so many days are all drawn to the minute."""


class _Kept(NamedTuple):
    rank: tuple[bool, float, dt.date, str]
    day: Day
    lines: list[Line]
    start: int
    end: int
    flagged: bool


@dataclass(frozen=True)
class DayPlot:
    day: Day
    chart: Chart
    flagged: bool

    @property
    def name(self) -> str:
        return day_name(self.day.sensor, self.day.date)


def day_name(sensor: str, date: dt.date) -> str:
    """Of a day's plot: its place in the page, and its file."""
    return f"day_{date}_{sensor}"


class DailyPlots:
    """Keeps the outline of each day that has daylight samples, at most an hour apart."""

    def __init__(self, network: Network) -> None:
        self.seen = 0
        self.close_up: Chart | None = None
        self._limit = network.detection.eoi_irradiance
        self._clock = Clock.of(network.stations[0])
        self._several = len(network.stations[0].sensors) > 1
        self._kept: list[_Kept] = []
        self._highest = -math.inf

    def add(self, day: SensorDay) -> None:
        lit = day.curve.start + np.flatnonzero(day.curve.zenith < 95) * MINUTE
        if not lit.size or day.sensor.step_ms > HOUR:
            return
        start, end = int(lit[0]), max(int(lit[-1]), int(lit[0]) + MINUTE)
        first, stop = day.samples.time.searchsorted([start, end + 1])
        if first == stop:
            return
        self.seen += 1
        if day.events and (event := max(day.events, key=_height)).peak > self._highest:
            self._highest, self.close_up = event.peak, self._close_up(day, event)

        rank = (bool(day.events), day.day.peak or 0.0, day.date, day.sensor.id)
        if len(self._kept) == MOST_DAYS and rank < self._kept[0].rank:
            return
        lines = self._lines(day, start, end, MINUTE)
        kept = _Kept(rank, day.day, lines, start, end, bool(day.samples.quality[first:stop].any()))
        push = heapq.heappush if len(self._kept) < MOST_DAYS else heapq.heapreplace
        push(self._kept, kept)

    def featured(self) -> list[DayPlot]:
        """The days with the highest events, highest first."""
        return self._plots(heapq.nlargest(FEATURED, self._kept), MINUTE)

    def calendar(self) -> list[DayPlot]:
        """All that were kept, by sensor and date, and on one scale."""
        kept = sorted(self._kept, key=lambda each: (each.day.sensor, each.day.date))
        return self._plots(kept, MINUTE if len(kept) <= _IN_FULL else 5 * MINUTE)

    def _plots(self, days: list[_Kept], bin_ms: int) -> list[DayPlot]:
        top = self._top([line for each in days for line in each.lines])
        return [
            DayPlot(
                day,
                self._chart(self._caption(day), lines, start, end, top, day.date, bin_ms),
                flagged,
            )
            for _, day, lines, start, end, flagged in days
        ]

    def _close_up(self, day: SensorDay, event: Event) -> Chart | None:
        if day.sensor.step_ms > 5 * MINUTE:
            return None
        reach = max(20 * day.sensor.step_ms, event.end - event.time, MINUTE)
        start = max(event.time - reach, day.curve.start)
        end = min(event.end + reach, day.curve.start + DAY)
        lines = self._lines(day, start, end, bin_ms := max(1, (end - start) // 500))
        caption = (
            f"The highest event{f', at {event.sensor}' * self._several}: {event.peak:.0f} W/m2 "
            f"on {day.date}. It lasted {duration(event.duration_s)}."
        )
        return self._chart(caption, lines, start, end, self._top(lines), day.date, bin_ms)

    def _lines(self, day: SensorDay, start: int, end: int, bin_ms: int) -> list[Line]:
        samples = day.samples.take(slice(*day.samples.time.searchsorted([start, end + 1])))
        flagged, measured = outline(samples, day.sensor, bin_ms)
        smooth = np.linspace(start, end, 100)
        gain, offset = day.day.fit.line
        poa = day.curve.at(day.curve.poa, smooth.astype(np.int64) + day.sensor.to_middle)
        lines = [flagged, Line(CLEAR, smooth, gti_star(poa, gain, offset)), measured]
        for pen, kind in (OI, "OI"), (EOI, "EOI"):
            inside = [e for e in day.events if e.kind == kind and start <= e.peak_time <= end]
            peaks = np.array([(event.peak_time, event.peak) for event in inside]).reshape(-1, 2)
            lines.append(thinned(Line(pen, *peaks.T), bin_ms))
        return lines

    def _top(self, lines: list[Line]) -> float:
        """The EOI threshold is shown unless the light is far below it."""
        trusted = (line.value for line in lines if line.pen in (MEASURED, CLEAR))
        highest = max((np.nanmax(values, initial=0) for values in trusted), default=0.0)
        return headroom(max(highest, self._limit) if highest > self._limit / 2 else highest)

    def _chart(
        self,
        caption: str,
        lines: list[Line],
        start: int,
        end: int,
        top: float,
        date: dt.date,
        bin_ms: int,
    ) -> Chart:
        limit = [level(LIMIT, self._limit, start, end)] if self._limit < top else []
        return Chart(
            caption=caption,
            lines=[*limit, *(thinned(line, bin_ms) for line in lines)],
            start=start,
            end=end,
            top=top,
            ticks=times_of_day(start, end, self._clock),
            axis=f"Time ({self._clock.name}), {date}",
        )

    def _caption(self, day: Day) -> str:
        facts = [f"peak {day.peak:.0f} W/m2" if day.peak is not None else "no good sample"]
        if day.oi_events or day.eoi_events:
            facts += [count(day.oi_events, "OI event"), f"{day.eoi_events:,} EOI"]
        if day.summary.day_class:
            facts.append(day.summary.day_class.replace("_", " "))
        return f"{day.date}{f', {day.sensor}' * self._several}: {', '.join(facts)}."


def _height(event: Event) -> tuple[float, bool]:
    return event.peak, event.kind == "EOI"
