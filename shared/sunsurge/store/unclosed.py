"""Ending the alarms and live events whose end no processor will send.

An end that the archive writes ranks between a record's first message and its last. A repeat of
the first cannot undo it, and the processor's own end replaces it, should one come after all.
"""

from typing import NamedTuple

from msgspec.structs import replace

from sunsurge.config.network import Network
from sunsurge.config.site import Station
from sunsurge.core.times import SECOND
from sunsurge.messages.alarm import Alarm
from sunsurge.messages.detection import Event
from sunsurge.messages.wire import encode
from sunsurge.stages.alarms.rules import unmet_inputs
from sunsurge.store.archive import Archive
from sunsurge.store.database import locked
from sunsurge.store.listing import FIRING
from sunsurge.store.periods import ONE_SENSOR

_REVISION = 0.5
_OPEN = "records INDEXED BY events_open WHERE topic = 'events' AND revision = 0"


class Ended(NamedTuple):
    alarms: list[Alarm]
    events: list[Event]


def find_unclosed(archive: Archive, network: Network, now: int) -> Ended:
    """The ends to write: of what has left the config, and of events of a day that is finished."""
    stations = {station.id: station for station in network.stations}
    ended = Ended([], [])
    for alarm in archive.decoded(Alarm, f"SELECT body FROM {FIRING}"):
        if end := _end_of_alarm(archive, alarm, stations.get(alarm.station), network, now):
            ended.alarms.append(end)
    for event in archive.decoded(Event, f"SELECT body FROM {_OPEN}"):
        sensor = event.station, event.sensor
        is_gone = _gone(stations.get(event.station), event.sensor) and not _waits(archive, *sensor)
        if is_gone or _is_finished(archive, *sensor, event.time):
            ended.events.append(replace(_final(archive, event.id) or event, state="closed"))
    return ended


def write_ends(archive: Archive, ended: Ended) -> None:
    with locked(archive.db):
        for record in (*ended.alarms, *ended.events):
            body = encode(record).decode()
            archive.db.execute(
                "REPLACE INTO records VALUES (NULL, ?, ?, ?, ?, ?, NULL, ?)",
                (record.topic, record.id, record.station, record.time, _REVISION, body),
            )
            if isinstance(record, Event):
                live = "UPDATE events SET body = json_set(body, '$.state', 'closed')"
                archive.db.execute(f"{live} WHERE id = ? AND date IS NULL", (record.id,))


def _end_of_alarm(
    archive: Archive, alarm: Alarm, station: Station | None, network: Network, now: int
) -> Alarm | None:
    if cause := _gone(station, alarm.sensor):
        # The final pass of the sensor's last day comes first, since it knows more.
        if alarm.sensor and _waits(archive, alarm.station, alarm.sensor):
            return None
    elif station and not _can_fire(alarm.rule, station, network):
        cause = "the config no longer has this rule for the station"
    elif (
        alarm.event
        and alarm.sensor
        and _is_finished(archive, alarm.station, alarm.sensor, alarm.time)
    ):
        cause = "its day is over"
    else:
        return None

    summary = f"The archive ended this alarm, since {cause}."
    if alarm.event and (event := _final(archive, alarm.event)):
        summary += f" The stored readings of its event peak at {event.peak:.0f} W/m2."
        return alarm.resolve(event.time + round(event.duration_s * SECOND), event.peak, summary)
    if alarm.rule == "station_silent":
        return alarm.resolve(max(now, alarm.time), alarm.value, summary)
    query = "SELECT max(time) FROM latest WHERE station = ?1 AND sensor = coalesce(?2, sensor)"
    (newest,) = archive.db.execute(query, (alarm.station, alarm.sensor)).fetchone()
    summary += " Its true end and peak are not known."
    end = alarm.time if alarm.event or newest is None else max(newest, alarm.time)
    return alarm.resolve(end, alarm.value, summary)


def _gone(station: Station | None, sensor: str | None) -> str | None:
    if station is None:
        return "its station has left the config"
    if sensor is not None and all(known.id != sensor for known in station.sensors):
        return "its sensor has left the config"
    return None


def _can_fire(rule: str, station: Station, network: Network) -> bool:
    if rule == "soiling":
        return any(sensor.reference for sensor in station.sensors)
    setting = getattr(network.rules, rule, None)
    return getattr(setting, "enabled", True) and rule not in unmet_inputs(station)


def _waits(archive: Archive, station: str, sensor: str) -> bool:
    query = f"SELECT 1 FROM pending WHERE {ONE_SENSOR} LIMIT 1"
    return archive.db.execute(query, (station, sensor)).fetchone() is not None


def _is_finished(archive: Archive, station: str, sensor: str, time: int) -> bool:
    """Whether the stamp lies within a day that has had its final pass, and has not reopened."""
    row = archive.db.execute(
        "SELECT first, EXISTS (SELECT 1 FROM pending WHERE (station, sensor, date)"
        f" = (days.station, days.sensor, days.date)) FROM days WHERE {ONE_SENSOR} AND last >= ?"
        " ORDER BY last LIMIT 1",
        (station, sensor, time),
    ).fetchone()
    return row is not None and row[0] <= time and not row[1]


def _final(archive: Archive, event: str) -> Event | None:
    query = "SELECT body FROM events WHERE id = ? AND date IS NOT NULL"
    return next(iter(archive.decoded(Event, query, event)), None)
