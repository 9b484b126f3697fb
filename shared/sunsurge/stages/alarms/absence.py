"""The rule `sensor_fault`, for a sensor that is left out of its station's frames."""

from collections.abc import Callable, Sequence

import msgspec
from msgspec.structs import replace

from sunsurge.config.rules import Rules
from sunsurge.config.station import Station
from sunsurge.core.times import SECOND
from sunsurge.messages.alarm import Alarm
from sunsurge.messages.observation import Observation
from sunsurge.messages.wire import Message
from sunsurge.stages.alarms.rule import fire, spoken


class LastSeen(msgspec.Struct, array_like=True):
    """For a sensor never heard, it holds the station's first reading."""

    stamp: int
    arrived: int
    flagged: bool = False
    """Its own samples hold a `sensor_fault`, and one alarm is enough."""
    firing: Alarm | None = None


class Absence:
    """Misses a sensor once the others are ahead of it both by their stamps and by arrival.

    By stamps alone, a backlog sent one sensor after another would look like a fault.
    """

    def __init__(self, station: Station, rules: Rules, sun_is_up: Callable[[int], bool]) -> None:
        self._station, self._rule, self._sun_is_up = station, rules.sensor_fault, sun_is_up
        patience = round(max(self._rule.missing_after, rules.station_silent.after) * SECOND)
        self._limits = {each.id: max(patience, 3 * each.step_ms) for each in station.sensors}
        self.state: dict[str, LastSeen] = {}

    def step(self, results: Sequence[Message], arrived: int) -> list[Alarm]:
        """`results` are the pipeline's, of readings that came at `arrived` by the wall clock."""
        if len(self._limits) == 1:
            return []
        alarms, stamps = [], []
        for each in results:
            if type(each) is Observation and not each.late:
                stamps.append(each.samples.time.item(-1))
                alarms += self._heard(each, arrived)
        if stamps:
            alarms += self._missed(max(stamps), arrived)
        for each in results:
            if type(each) is Alarm and each.rule == "sensor_fault" and each.sensor in self.state:
                self.state[each.sensor].flagged = each.state == "firing"
        return alarms

    def excuse(self, arrived: int) -> None:
        """The whole station was silent until now, so each wait starts again."""
        for seen in self.state.values():
            seen.arrived = arrived

    def withdraw(self, removed: bool, now: int) -> list[Alarm]:
        """Forget the sensors that are no longer watched, and resolve their alarms."""
        watched = () if removed or len(self._limits) == 1 else self._limits
        alarms = []
        for sensor in [sensor for sensor in self.state if sensor not in watched]:
            if alarm := self.state.pop(sensor).firing:
                summary = "The config has changed, and the sensor's absence is no longer watched."
                alarms.append(alarm.resolve(max(now, alarm.time), 0, summary))
        return alarms

    def _heard(self, observation: Observation, arrived: int) -> list[Alarm]:
        time = observation.samples.time
        if observation.sensor not in self.state:
            for sensor in self._limits:
                self.state.setdefault(sensor, LastSeen(time.item(0), arrived))
        seen = self.state[observation.sensor]
        alarm, before = seen.firing, seen.stamp
        seen.stamp, seen.arrived, seen.firing = time.item(-1), arrived, None
        if alarm is None:
            return []
        back = max(time.item(0), alarm.time)
        away = (back - before) / SECOND
        return [alarm.resolve(back, 0, f"The sensor is back after {spoken(away)}.")]

    def _missed(self, stamp: int, arrived: int) -> list[Alarm]:
        alarms = []
        for sensor, limit in self._limits.items():
            seen = self.state.get(sensor) or self.state.setdefault(sensor, LastSeen(stamp, arrived))
            overdue = arrived - seen.arrived > limit and stamp - seen.stamp > limit
            if not (overdue and self._rule.enabled) or seen.firing or seen.flagged:
                continue
            if not self._sun_is_up(stamp):
                seen.arrived = arrived
            elif self._sun_is_up(stamp - limit):
                away = spoken((stamp - seen.stamp) / SECOND)
                alarm = fire(
                    self._station,
                    "sensor_fault",
                    seen.stamp + limit,
                    0,
                    f"The sensor has sent nothing for {away}, while its station has.",
                    sensor=sensor,
                    severity=self._rule.severity,
                )
                seen.firing = replace(alarm, time=stamp)
                alarms.append(seen.firing)
        return alarms
