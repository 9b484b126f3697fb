"""What `analyze` and `replay` print when they are done."""

from pathlib import Path

from sunsurge.report.results import Results
from sunsurge.times import iso

_SHOWN = 5


def print_summary(results: Results, out: Path) -> None:
    dates = sorted({day.date for day in results.days})
    span = f"{dates[0]} to {dates[-1]}" if len(dates) > 1 else f"on {dates[0]}"
    print(f"{results.samples:,} samples, {span}; {results.flagged:,} flagged.")
    for kind, name in (("OI", "overirradiance"), ("EOI", "extreme overirradiance")):
        events = [event for event in results.events if event.kind == kind]
        line = f"{len(events):,} {kind} event{'s' * (len(events) != 1)} ({name})"
        if events:
            longest = max(event.duration_s for event in events)
            line += f", peak {max(event.peak for event in events):.7g} W/m2, longest {longest:g} s"
        print(f"{line}.")

    # An EOI lies inside an OI event with the same peak, and says more.
    ranked = sorted(results.events, key=lambda event: (-event.peak, event.kind))
    peaks = {(event.sensor, event.peak_time): event for event in reversed(ranked)}
    if highest := sorted(peaks.values(), key=lambda event: -event.peak)[:_SHOWN]:
        print(f"\n{'Highest peaks':<25}{'W/m2':>8}{'k*':>7}{'lasted':>10}  kind")
    several = len({day.sensor for day in results.days}) > 1
    for event in highest:
        k_star = "" if event.peak_k_star is None else f"{event.peak_k_star:.2f}"
        print(
            f"{iso(event.peak_time):<25}{event.peak:>8.1f}{k_star:>7}{event.duration_s:>8g} s"
            f"  {event.kind}{f' at {event.sensor}' * several}"
        )
    print(f"\nResults are in {out}")
