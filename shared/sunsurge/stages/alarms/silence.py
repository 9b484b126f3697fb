"""The rules on what does not come. They go by arrival, so the caller brings the wall clock."""

import math
from collections.abc import Sequence

from msgspec.structs import replace
from pvlib import solarposition

from sunsurge.config.rules import Rules
from sunsurge.config.station import Station
from sunsurge.core.times import DAY, SECOND, solar_offset, to_datetime
from sunsurge.messages.alarm import Alarm
from sunsurge.messages.wire import Message, pack, unpack
from sunsurge.stages.alarms.absence import Absence, LastSeen
from sunsurge.stages.alarms.rule import fire, spoken

_WAKING_ZENITH = math.radians(75)


class Silence:
    """`station_silent` fires when nothing has arrived for too long, until something does.

    Spectroradiometers rest at night, so a station with nothing else is only missed by day.
    """

    def __init__(self, station: Station, rules: Rules) -> None:
        self._station, self._rule = station, rules.station_silent
        step = min(sensor.step_ms for sensor in station.sensors)
        self._limit = max(round(self._rule.after * SECOND), 3 * step)
        self._rests = all(sensor.kind == "spectral" for sensor in station.sensors)
        self._firing: Alarm | None = None
        self._heard = 0
        self._absence = Absence(station, rules, self._sun_is_up)

    def hear(self, results: Sequence[Message], before: int, arrived: int) -> list[Alarm]:
        """Faults of single sensors, to be sent ahead of the pipeline's `results`.

        Their readings came at `arrived`, and the station's last ones at `before`.
        """
        if arrived - before > self._limit:
            self._absence.excuse(arrived)
        return self._absence.step(results, arrived)

    def check(self, last_arrival: int, now: int) -> list[Alarm]:
        """Both are by the wall clock. For a station never heard, pass when the wait began."""
        if self._firing:
            if last_arrival <= self._heard:
                return []
            alarm, self._firing = self._firing, None
            silent = (last_arrival - self._heard) / SECOND
            summary = f"The station is back after {spoken(silent)}."
            return [alarm.resolve(max(last_arrival, alarm.time), silent, summary)]
        if now - last_arrival <= self._limit or not self._rule.enabled:
            return []
        if self._rests and not (self._sun_is_up(now) and self._sun_is_up(now - self._limit)):
            return []
        silent = (now - last_arrival) / SECOND
        alarm = fire(
            self._station,
            "station_silent",
            last_arrival + self._limit,
            silent,
            f"Nothing has come from the station for {spoken(silent)}.",
            severity=self._rule.severity,
        )
        self._firing, self._heard = replace(alarm, time=now), last_arrival
        return [self._firing]

    def withdraw(self, removed: bool, now: int) -> list[Alarm]:
        """Resolve the alarms that nothing can end any more: all, if the station is `removed`."""
        alarms = self._absence.withdraw(removed, now)
        if removed and (alarm := self._firing):
            self._firing, silent = None, (now - self._heard) / SECOND
            summary = "The station has left the config."
            alarms.append(alarm.resolve(max(now, alarm.time), silent, summary))
        return alarms

    def save(self) -> bytes:
        return pack((self._firing, self._heard, self._absence.state))

    def restore(self, saved: bytes) -> None:
        state = unpack(saved, tuple[Alarm | None, int, dict[str, LastSeen]])
        self._firing, self._heard, self._absence.state = state

    def _sun_is_up(self, time: int) -> bool:
        solar_time = (time + solar_offset(self._station.longitude)) % DAY
        zenith = solarposition.solar_zenith_analytical(
            math.radians(self._station.latitude),
            math.tau * (solar_time / DAY - 0.5),
            solarposition.declination_cooper69(to_datetime(time).timetuple().tm_yday),
        )
        return bool(zenith < _WAKING_ZENITH)
