"""The whole record at a glance: each day's peak, and each event's."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sunsurge.config.analysis import Detection
from sunsurge.config.network import Network
from sunsurge.core.times import DAY
from sunsurge.messages.detection import Day, Event
from sunsurge.report import ticks
from sunsurge.report.chart import (
    EOI,
    FAILED,
    LIMIT,
    OI,
    PEAK,
    STEM,
    Chart,
    Line,
    Pen,
    headroom,
    level,
)
from sunsurge.report.findings import of_kind
from sunsurge.report.outline import thinned
from sunsurge.report.wording import duration
from sunsurge.studies.section import Plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DOTS = 2000
_MOST_STEMS = 100
_LEAST_TO_SCATTER = 10


def daily_peaks(days: Sequence[Day], settings: Detection) -> Chart | None:
    """Of one sensor's days, by date. None unless two of them have good samples in daylight."""
    shown = [day for day in days if day.peak is None or day.summary.completeness or day.eoi_events]
    if sum(day.peak is not None for day in shown) < 2:
        return None
    first, last = shown[0].date, shown[-1].date
    margin = max(DAY // 2, (ticks.midnight(last) - ticks.midnight(first)) // 100)
    start, end = ticks.midnight(first) - margin, ticks.midnight(last) + margin
    points = np.array([(ticks.midnight(day.date), day.peak or 0) for day in shown], float)
    pens = np.array([_pen(day).name for day in shown])

    lines = [level(LIMIT, settings.eoi_irradiance, start, end)]
    if end - start < _MOST_STEMS * DAY:
        heights = np.outer(points[:, 1], [0, 1, np.nan]).ravel()
        lines.insert(0, Line(STEM, points[:, 0].repeat(3), heights))
    bin_ms = DAY if len(shown) <= _MOST_DOTS else (end - start) // _MOST_DOTS
    for pen in FAILED, PEAK, OI, EOI:
        lines.append(thinned(Line(pen, *points[pens == pen.name].T), bin_ms))
    return Chart(
        caption="Each day's highest good sample, and the strongest kind of event on that day.",
        lines=lines,
        start=start,
        end=end,
        top=headroom(max(settings.eoi_irradiance, points[:, 1].max())),
        ticks=ticks.dates(first, last),
        axis=f"{first} to {last}",
    )


def _pen(day: Day) -> Pen:
    if day.peak is None:
        return FAILED
    return EOI if day.eoi_events else OI if day.oi_events else PEAK


def peak_against_duration(network: Network, events: Sequence[Event]) -> Plot | None:
    """None unless there are enough events whose duration is known."""
    timed = {each.id for each in network.stations[0].sensors if each.statistic == "mean"}
    known = [event for event in events if event.sensor in timed]
    if len(known) < _LEAST_TO_SCATTER:
        return None
    return Plot(
        "Each event's peak against its duration.", functools.partial(_draw, known), (7, 3.4)
    )


def _draw(events: list[Event], figure: "Figure") -> None:
    axes = figure.subplots()
    for pen, some in (OI, of_kind(events, "OI")), (EOI, of_kind(events, "EOI")):
        if some:
            axes.plot(
                *np.array([(event.duration_s, event.peak) for event in some]).T,
                "D" if pen is EOI else "o",
                color=pen.colour,
                markersize=4 if len(events) < _MOST_DOTS else 2,
                markeredgewidth=0,
                alpha=0.6,
                label=pen.label,
                rasterized=len(events) > _MOST_DOTS,
            )
    axes.set(xscale="log", xlabel="Duration", ylabel="Peak (W/m²)")
    low, high = axes.get_xlim()
    marks = [
        each
        for each in (0.1, 1, 3, 10, 30, 60, 120, 300, 600, 1800, 3600, 10800)
        if low <= each <= high
    ]
    if len(marks) > 1:
        axes.set_xticks(marks, [duration(each) for each in marks])
        axes.minorticks_off()
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
