"""What `analyze` and `replay` print when they are done."""

from pathlib import Path

from sunsurge.io.tables.results import Results
from sunsurge.messages.detection import Kind
from sunsurge.report.findings import caveat, highest, of_kind
from sunsurge.report.wording import Clock, count, duration

_SHOWN = 5
_NAMES: dict[Kind, str] = {"OI": "overirradiance", "EOI": "extreme overirradiance"}


def print_summary(results: Results, out: Path) -> None:
    station = results.network.stations[0]
    clock = Clock.of(station)
    several = len({day.sensor for day in results.days}) > 1
    timed = {sensor.id for sensor in station.sensors if sensor.statistic == "mean"}
    samples = count(results.samples, "simulated sample" if station.simulated else "sample")
    print(f"{samples}, {clock.dates(results.first, results.last)}; {results.flagged:,} flagged.")
    for kind, name in _NAMES.items():
        events = of_kind(results.events, kind)
        line = f"{count(len(events), f'{kind} event')} ({name})"
        if events:
            line += f", peak {max(event.peak for event in events):.7g} W/m2"
        if spans := [event.duration_s for event in events if event.sensor in timed]:
            line += f", longest {duration(max(spans))}"
        print(f"{line}.")
    for sentence in () if several else caveat(station.sensor(results.days[0].sensor)):
        print(sentence)

    if peaks := highest(results.events)[:_SHOWN]:
        title = f"Highest peaks ({clock.name})"
        width = max(len(title), *(len(clock.stamp(event.peak_time)) for event in peaks))
        print(f"\n{title:<{width}}{'W/m2':>9}{'k*':>7}{'lasted':>13}  kind")
        for event in peaks:
            k_star = "" if event.peak_k_star is None else f"{event.peak_k_star:.2f}"
            lasted = "<= " * (event.sensor not in timed) + duration(event.duration_s)
            print(
                f"{clock.stamp(event.peak_time):<{width}}{event.peak:>9.1f}{k_star:>7}"
                f"{lasted:>13}  {event.kind}{f' at {event.sensor}' * several}"
            )
    print(f"\nWrote {', '.join(path.name for path in results.paths)} in {out}")
