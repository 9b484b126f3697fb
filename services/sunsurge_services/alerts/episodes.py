"""Grouping one sensor's alarms of one rule into episodes, by the alarms' own times.

An episode is announced by its first alarm, whose id it takes, and resolves once.
"""

import msgspec
from msgspec.structs import replace

from sunsurge.core.times import SECOND
from sunsurge.messages.alarm import Alarm
from sunsurge.stages.alarms.rules import format_duration


class Episode(msgspec.Struct):
    announced: Alarm
    latest: Alarm
    peak: float
    count: int = 1
    open: bool = True
    """The hook has been told that it fires, and not yet that it resolved."""

    def close(self) -> list[Alarm]:
        """The notice that resolves the episode, unless that has been given."""
        if not self.open:
            return []
        self.open = False
        first, last = self.announced, self.latest
        if self.count == 1 and last.state == "resolved":
            return [last]
        span = format_duration((last.time - first.start) / SECOND)
        summary = (
            f"The episode of {first.rule.replace('_', ' ')} is over: {self.count} in {span}. "
            f"The peak was {round(self.peak, 2 if self.peak < 100 else None)} {first.unit}."
        )
        resolved = first.resolve(last.time, self.peak, summary)
        return [replace(resolved, count=self.count, historical=last.historical)]


def advance(
    episode: Episode | None, alarm: Alarm, quiet: float
) -> tuple[Episode | None, list[Alarm]]:
    """The episode after `alarm`, and the notices to send. `quiet` seconds part two episodes."""
    if alarm.state == "resolved":
        if episode is None or episode.latest.id != alarm.id:
            return episode, [alarm]
        episode.latest, episode.peak = alarm, max(episode.peak, alarm.value)
        return episode, [] if quiet else episode.close()

    if episode is None or not 0 <= alarm.time - episode.latest.time < quiet * SECOND:
        return Episode(alarm, alarm, alarm.value), [*(episode.close() if episode else ()), alarm]

    episode.latest, episode.peak = alarm, max(episode.peak, alarm.value)
    episode.count += 1
    if episode.open and (alarm.historical or not episode.announced.historical):
        return episode, []
    # The wall clock closed it before this alarm got here, or a backlog has reached the present.
    episode.open = True
    episode.announced = replace(alarm, id=episode.announced.id, started=episode.announced.start)
    return episode, [episode.announced]
