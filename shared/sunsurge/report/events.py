"""What the events and the days add up to, in sentences and figures."""

import functools
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from sunsurge.config.detection import SOLAR_CONSTANT, Detection
from sunsurge.config.network import Network
from sunsurge.config.sensor import Sensor
from sunsurge.messages.day import Day
from sunsurge.messages.event import Event, Kind
from sunsurge.report import ticks
from sunsurge.report.chart import EOI, LIMIT, OI, PEAK, Chart, Line, Pen, headroom, level
from sunsurge.report.outline import thinned
from sunsurge.report.section import Plot
from sunsurge.report.wording import Clock, count, duration, percent
from sunsurge.times import DAY, HOUR, MINUTE, solar_date

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DOTS = 1000
_LEAST_TO_SCATTER = 10


def highest(events: Iterable[Event]) -> list[Event]:
    """Highest first. An OI event that has an EOI's peak is left out, as the EOI says more."""
    ranked = sorted(events, key=lambda event: (-event.peak, event.peak_time, event.kind))
    distinct: dict[tuple[str, int], Event] = {}
    for event in ranked:
        distinct.setdefault((event.sensor, event.peak_time), event)
    return list(distinct.values())


def of_kind(events: Iterable[Event], kind: Kind) -> list[Event]:
    return [event for event in events if event.kind == kind]


def oi_rule(settings: Detection) -> str:
    """What the samples of an OI event have in common."""
    floor = f"over {settings.oi_irradiance:g} W/m2"
    return {
        "thesis": f"{floor} and more than {percent(settings.oi_k_star - 1, 1)} above the clear sky",
        "above-1000": floor,
        "clearness-0.8": "at a clearness index over 0.8",
        "clearness-1": "at a clearness index over 1",
        "mol": "above the clear sky, at some point by both 1% and 10 W/m2",
    }[settings.criterion]


def eoi_rule(settings: Detection) -> str:
    name = "the solar constant, " * (settings.eoi_irradiance == SOLAR_CONSTANT)
    return f"above {name}{settings.eoi_irradiance:g} W/m2"


def findings(
    network: Network, sensor: Sensor, events: Sequence[Event], days: Sequence[Day]
) -> list[str]:
    """Of one sensor, from its own events and days."""
    if not (peaks := [day.peak for day in days if day.peak is not None]):
        return ["No sample is good, so nothing can be said of overirradiance. See Data quality."]
    station, settings = network.stations[0], network.detection
    if not events:
        none = f"No overirradiance was found. The highest good sample is {max(peaks):.0f} W/m2."
        return [none, *caveat(sensor)]

    def how_often(some: list[Event]) -> str:
        dates = {solar_date(event.time + sensor.to_middle, station.longitude) for event in some}
        return f"{count(len(some), 'time')}, on {count(len(dates), 'day')}"

    def how_long(some: list[Event]) -> str:
        spans = [event.duration_s for event in some]
        if sensor.statistic == "max":
            return ""
        if len(spans) == 1:
            return f" It lasted {duration(spans[0])}."
        return (
            f" Half lasted {duration(sorted(spans)[(len(spans) - 1) // 2])} or less, the longest "
            f"{duration(max(spans))}, and all together {duration(sum(spans))}."
        )

    top, clock = max(events, key=lambda event: event.peak), Clock.of(station)
    sentences = [
        f"The highest event reached {top.peak:.0f} W/m2 at {clock.stamp(top.peak_time)} "
        f"{clock.name}{f', {top.peak_k_star:.2f} times the clear sky' if top.peak_k_star else ''}."
    ]
    if extreme := of_kind(events, "EOI"):
        sentences.append(
            f"Irradiance rose {eoi_rule(settings)}, {how_often(extreme)}. That is extreme "
            f"overirradiance (EOI).{how_long(extreme)}"
        )
    else:
        sentences.append(f"No good sample rose {eoi_rule(settings)}.")
    if over := of_kind(events, "OI"):
        sentences.append(
            f"Overirradiance (OI), {oi_rule(settings)}, came {how_often(over)}.{how_long(over)}"
            f"{_energy(over)}"
        )
    return sentences + caveat(sensor)


def caveat(sensor: Sensor) -> list[str]:
    """What a sensor's kind of reading cannot show."""
    step = duration(sensor.step)
    if sensor.statistic == "max":
        return [
            f"Each reading is the peak of {step}. That can show an EOI, but not how long it "
            "lasted, and it gives no k* and no OI event."
        ]
    if sensor.step_ms > HOUR:
        return [f"Readings {step} apart give no k* and no OI event. They serve for totals."]
    if sensor.step_ms > 5 * MINUTE:
        return [f"Readings {step} apart miss most events, which last seconds or minutes."]
    return []


def _energy(over: list[Event]) -> str:
    excess = sum(event.excess_wh_m2 for event in over)
    return f" That added {excess:,.{0 if excess >= 10 else 1}f} Wh/m2 to the clear sky's energy."


def daily_peaks(days: Sequence[Day], settings: Detection) -> Chart | None:
    """The record at a glance. None for a single day."""
    lit = [day for day in days if day.peak is not None and day.summary.completeness]
    if len(dates := sorted({day.date for day in lit})) < 2:
        return None
    start, end = ticks.midnight(dates[0]), ticks.midnight(dates[-1])
    margin = max(DAY // 2, (end - start) // 100)
    points: dict[Pen, list[tuple[int, float | None]]] = {PEAK: [], OI: [], EOI: []}
    for day in lit:
        pen = EOI if day.eoi_events else OI if day.oi_events else PEAK
        points[pen].append((ticks.midnight(day.date), day.peak))
    lines = [level(LIMIT, settings.eoi_irradiance, start - margin, end + margin)]
    for pen in PEAK, OI, EOI:
        line = Line(pen, *np.array(points[pen], float).reshape(-1, 2).T)
        many = len(line.time) > _MOST_DOTS
        lines.append(thinned(line, max(DAY, (end - start) // _MOST_DOTS)) if many else line)
    return Chart(
        caption="Each day's highest good sample, by the day's strongest kind of event.",
        lines=lines,
        start=start - margin,
        end=end + margin,
        top=headroom(max(settings.eoi_irradiance, *(day.peak or 0 for day in lit))),
        ticks=ticks.dates(dates[0], dates[-1]),
        axis=f"{dates[0]} to {dates[-1]}",
    )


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
    marks = [each for each in (0.1, 1, 10, 60, 300, 1800, 3600, 10800) if low <= each <= high]
    if len(marks) > 1:
        axes.set_xticks(marks, [duration(each) for each in marks])
        axes.minorticks_off()
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
