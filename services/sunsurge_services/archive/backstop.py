"""Closing by the clock what no message will close: days, alarms and live events."""

import datetime as dt
import logging
import time

from sunsurge.core.times import DAY, SECOND, day_start
from sunsurge.store.day_file import DayKey
from sunsurge.store.periods import ONE_SENSOR, SensorKey
from sunsurge.store.unclosed import find_unclosed, write_ends
from sunsurge.store.writer import ArchiveWriter
from sunsurge_services.archive.finisher import Finisher
from sunsurge_services.runtime.context import Context

log = logging.getLogger(__name__)

_EVERY_SECONDS = 5.0
_RETIRED_QUIET = 10 * SECOND


class Backstop:
    """Call `work` only once the service has read its backlog, which may hold the real ends."""

    def __init__(self, writer: ArchiveWriter, finisher: Finisher, context: Context) -> None:
        self._writer, self._finisher, self._context = writer, finisher, context
        network = context.network
        self._sensors = {
            (station.id, sensor.id): (station, sensor)
            for station in network.stations
            for sensor in station.sensors
        }
        # Twice the processor's patience, so that the processor closes a silent station first.
        self._quiet = round(2 * network.rules.station_silent.after * SECOND)
        self._heard: dict[SensorKey, int] = {}
        """When each sensor's last observation reached the bus, late or not."""
        self._next = 0.0

    def hear(self, key: DayKey, arrived: int) -> None:
        self._heard[key[:2]] = arrived

    def is_time(self) -> bool:
        """True once every few seconds."""
        if (now := time.monotonic()) < self._next:
            return False
        self._next = now + _EVERY_SECONDS
        return True

    def work(self) -> None:
        now, writer = self._context.clock(), self._writer
        self._finisher.add(key for key in writer.open_days() if self._is_overdue(key, now))
        ended = find_unclosed(writer, self._context.network, now)
        if ended.alarms or ended.events:
            write_ends(writer, ended)
        for alarm in ended.alarms:
            log.warning("%s: %s", alarm.id, alarm.summary)

    def _is_overdue(self, key: DayKey, now: int) -> bool:
        """Whether the day is over and its sensor is quiet.

        The days of an old record are all over, and must wait while it is being loaded.
        """
        if key[:2] not in self._sensors:
            # It will not finish its day. A processor that has not been restarted may still send.
            sensor = self._writer.network(key.station).stations[0].sensor(key.sensor)
            quiet = min(self._quiet, max(_RETIRED_QUIET, 3 * sensor.step_ms))
            return now - self._last_heard(key) > quiet
        station, sensor = self._sensors[key[:2]]
        end = day_start(dt.date.fromisoformat(key.date), station.longitude) + DAY + sensor.step_ms
        return now - end > self._quiet and now - self._last_heard(key) > self._quiet

    def _last_heard(self, key: DayKey) -> int:
        if key[:2] not in self._heard:
            query = f"SELECT max(arrived) FROM latest WHERE {ONE_SENSOR}"
            (arrived,) = self._writer.db.execute(query, key[:2]).fetchone()
            self._heard[key[:2]] = self._context.clock() if arrived is None else arrived
        return self._heard[key[:2]]
