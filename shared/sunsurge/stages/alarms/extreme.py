"""The rule `extreme_overirradiance`: one alarm for each EOI event of any sensor."""

from collections.abc import Sequence

from sunsurge.config.rules import Rule
from sunsurge.config.station import Station
from sunsurge.core.times import SECOND
from sunsurge.messages.alarm import Alarm
from sunsurge.messages.event import Event
from sunsurge.stages.alarms.rule import fire, spoken
from sunsurge.stages.stage import Detected


class ExtremeOverirradiance:
    """It keeps no state: the detector says when an event opens and closes."""

    def __init__(self, station: Station, rule: Rule) -> None:
        self._station, self._rule = station, rule

    def step(self, detected: Detected) -> Sequence[Alarm]:
        if not detected.events:
            return ()
        return [
            self._alarm(event)
            for event in detected.events
            if event.kind == "EOI" and event.state != "final"
        ]

    def save(self) -> bytes:
        return b""

    def restore(self, saved: bytes) -> None:
        pass

    def _alarm(self, event: Event) -> Alarm:
        alarm = fire(
            self._station,
            "extreme_overirradiance",
            event.time,
            event.peak,
            f"Extreme overirradiance: {event.peak:.0f} W/m2.",
            sensor=event.sensor,
            event=event.id,
            severity=self._rule.severity,
        )
        if event.state == "open":
            return alarm
        return alarm.resolve(
            event.time + round(event.duration_s * SECOND),
            event.peak,
            f"Extreme overirradiance ended after {spoken(event.duration_s)}. "
            f"The peak was {event.peak:.0f} W/m2.",
        )
