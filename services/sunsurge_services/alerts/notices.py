"""A notice is an alarm as a hook is given it. Here is how one is named, written and reported."""

from msgspec import json, structs

from sunsurge.core.times import iso
from sunsurge.messages.alarm import Alarm, Delivery, Outcome


def notice_key(alarm: Alarm) -> str:
    """The same for every repeat of a notice, and for no other notice."""
    return f"{alarm.id}:{alarm.state}:{alarm.time}"


def report(
    hook: str, alarm: Alarm, now: int, outcome: Outcome, detail: str, attempts: int = 1
) -> Delivery:
    return Delivery(
        id=f"{hook}:{notice_key(alarm)}",
        station=alarm.station,
        time=now,
        hook=hook,
        alarm=alarm.id,
        rule=alarm.rule,
        state=alarm.state,
        outcome=outcome,
        detail=detail,
        attempts=attempts,
        simulated=alarm.simulated,
    )


def body(alarm: Alarm) -> bytes:
    """An alarm as JSON for other systems, with ISO 8601 times."""
    return json.encode(
        structs.asdict(alarm) | {"time": iso(alarm.time), "started": iso(alarm.start)}
    )


def headline(alarm: Alarm) -> str:
    """The summary with its place, for a reader who sees nothing else."""
    marks = "[simulated] " * alarm.simulated + "[historical] " * alarm.historical
    return f"{marks}{'/'.join(filter(None, (alarm.station, alarm.sensor)))}: {alarm.summary}"
