"""Through the processor's `StationTask`, which is saved and restored after each `send`."""

import numpy as np
import pytest

from sunsurge.config.loading import convert
from sunsurge.config.network import Network
from sunsurge.core.times import DAY, HOUR, MINUTE
from sunsurge.messages.alarm import Alarm
from sunsurge.messages.frame import Frame
from sunsurge_services.bus.contract import Envelope
from sunsurge_services.processor.station import StationTask

MIDNIGHT = 19_800 * DAY
NOON = MIDNIGHT + 12 * HOUR


class Station:
    def __init__(self, start=NOON, step_b=60, **rules):
        sensors = [{"id": "a", "step": 60}, {"id": "b", "step": step_b}]
        station = {"id": "s", "latitude": 0, "longitude": 0, "sensors": sensors}
        self.network = convert({"stations": [station], "rules": rules}, Network)
        self.task = StationTask(self.network.stations[0], self.network, None, start)
        self.start, self.alarms = start, []

    def send(self, names, minutes, arriving=None, value=5):
        for minute in minutes:
            stamp = self.start + minute * MINUTE
            values = {name: np.array([value + minute / 1000]) for name in names}
            arrived = stamp if arriving is None else self.start + arriving * MINUTE
            self.task.accept(
                Envelope("readings", 0, 0, arrived, "s", b""),
                Frame(station="s", time=np.array([stamp]), values=values),
            )
            self.alarms += [message for message in self.task.work() if isinstance(message, Alarm)]
        saved = self.task.save(self.task.offsets)
        self.task = StationTask(self.network.stations[0], self.network, None, self.start)
        self.task.restore(saved)

    def faults(self):
        return [
            (alarm.sensor, alarm.state, (alarm.time - self.start) / MINUTE)
            for alarm in self.alarms
            if alarm.rule == "sensor_fault"
        ]


def test_a_sensor_that_leaves_the_frames_is_a_fault_until_it_returns():
    station = Station()
    station.send("ab", range(3))
    station.send("a", range(3, 8))
    station.send("a", range(8, 30))
    station.send("ab", range(30, 33))
    assert station.faults() == [("b", "firing", 13), ("b", "resolved", 30)]
    fired, resolved = station.alarms
    assert fired.id == resolved.id
    assert "nothing for 11 min" in fired.summary


@pytest.mark.parametrize(
    ("settings", "minute"),
    [({}, 11), ({"step_b": 600}, 31), ({"station_silent": {"after": 1200}}, 21)],
)
def test_one_never_heard_is_missed_after_its_own_limit(settings, minute):
    station = Station(**settings)
    station.send("a", range(40))
    assert station.faults() == [("b", "firing", minute)]


def test_it_may_rest_until_the_sun_is_15_degrees_up():
    station = Station(MIDNIGHT + 5 * HOUR)
    station.send("a", range(150), value=0)
    ((_, _, minute),) = [fault for fault in station.faults() if fault[0] == "b"]
    assert 130 <= minute <= 135


def test_a_backlog_sent_one_sensor_at_a_time_is_no_fault():
    station = Station()
    station.send("ab", range(2))
    station.send("a", range(2, 60), arriving=60)
    station.send("b", range(2, 60), arriving=61)
    assert station.faults() == []


def test_the_wait_starts_again_when_a_silent_station_returns():
    station = Station()
    station.send("ab", range(2))
    station.send("a", range(60, 80))
    assert station.faults() == [("b", "firing", 71)]


def test_its_return_is_told_before_a_flag_and_a_flagged_one_is_not_missed_too():
    station = Station()
    station.send("a", range(12))
    station.send("b", [12], value=9000)
    station.send("a", range(13, 40))
    assert station.faults() == [("b", "firing", 11), ("b", "resolved", 12), ("b", "firing", 12)]


def test_it_is_turned_off_with_the_rule():
    station = Station(sensor_fault={"enabled": False})
    station.send("a", range(20))
    assert station.faults() == []
