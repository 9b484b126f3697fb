"""Raising an alarm, for the rules of every package."""

from sunsurge.config.station import Station
from sunsurge.core.times import iso
from sunsurge.messages.alarm import RULES, Alarm, Severity


def fire(
    station: Station,
    rule: str,
    time: int,
    value: float,
    summary: str,
    *,
    sensor: str | None = None,
    event: str | None = None,
    severity: Severity | None = None,
) -> Alarm:
    """A firing alarm whose id depends only on its station, sensor, rule and time.

    `value` must be finite. End the alarm with its `resolve` before the rule fires again.
    """
    usual_severity, unit = RULES[rule]
    stamp = iso(time).replace("-", "").replace(":", "")
    return Alarm(
        id=":".join(filter(None, (station.id, sensor, rule, stamp))),
        station=station.id,
        time=int(time),
        rule=rule,
        state="firing",
        value=float(value),
        unit=unit,
        severity=severity or usual_severity,
        summary=summary,
        sensor=sensor,
        event=event,
        simulated=station.simulated,
    )


def spoken(seconds: float) -> str:
    """A duration as a summary gives it."""
    if seconds < 120:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
