"""Frames with bad parts, reset clocks, and stations that die or leave the config."""

import contextlib
import datetime as dt
import json
import time

import pytest

from sunsurge.core.times import DAY, HOUR, MINUTE, SECOND, day_start, solar_date
from sunsurge_services.runtime.context import wall_clock
from tests.faults import mischief
from tests.faults.outcome import query
from tests.faults.rig import Rig
from tests.stack.process import wait_until

SPIKE = [1600, 1602, 1604, 1603, 1601]
WAIT_SECONDS = 6
_STATION = """
[[stations]]
id = "{id}"
latitude = 0
longitude = 0
altitude = 0
sensors = [{{ id = "{sensor}", step = 1 }}]
"""


class Gateways:
    """Stations that send JSON themselves, on the rig's servers. `noon` is yesterday's."""

    def __init__(self, rig):
        self.rig = rig
        self.noon = day_start(solar_date(wall_clock() - DAY, 0), 0) + 12 * HOUR

    def configure(self, **sensors):
        servers = self.rig.configure().read_text().partition("[[stations]]")[0]
        text = servers.replace(
            "station_silent.enabled = false", f"station_silent.after = {WAIT_SECONDS}"
        )
        text += "".join(_STATION.format(id=name, sensor=sensor) for name, sensor in sensors.items())
        (self.rig.folder / "gateways.toml").write_text(text)

    def start(self, *services):
        self.rig.start(*services, config="gateways.toml")

    def send(self, station, stamps, **values):
        plain = {"v": 1, "station": station, "time": list(stamps), "values": values}
        mischief.send(self.rig, [(station, json.dumps(plain).encode())])

    def spike(self, station, start=0, **more):
        stamps = [self.noon + SECOND * (start + second) for second in range(len(SPIKE))]
        self.send(station, stamps, gti=SPIKE, **more)

    def records(self, topic, station):
        sql = f"SELECT body FROM records WHERE topic = '{topic}' AND station = '{station}'"
        return [json.loads(body) for (body,) in query(self.rig.network.archive_dir, sql)]

    def extreme(self, station):
        """The live EOI events, and the states of their alarms."""
        events = [event for event in self.records("events", station) if event["kind"] == "EOI"]
        alarms = [alarm for alarm in self.records("alarms", station) if alarm["event"]]
        return (
            [(event["state"], event["duration_s"], event["peak"]) for event in events],
            [alarm["state"] for alarm in alarms],
        )

    def finished(self, station):
        sql = f"SELECT date FROM days WHERE station = '{station}' ORDER BY date"
        return [date for (date,) in query(self.rig.network.archive_dir, sql)]

    def expect(self, station, outcome):
        wait_until(lambda: self.extreme(station) == outcome, 120, f"{outcome} at {station}")


OPEN = [("open", 1, 1600)], ["firing"]
CLOSED = [("closed", 5, 1604)], ["resolved"]
CONTINUED = [("closed", 10, 1604)], ["resolved"]


@pytest.fixture
def gateways(tmp_path, kafka_address):
    with Rig(tmp_path, [kafka_address]) as rig:
        rig.bus.create_topics()
        yield Gateways(rig)


def test_bad_parts_cost_only_themselves_and_a_dead_station_is_closed(gateways):
    noon, rig, yesterday = gateways.noon, gateways.rig, str(solar_date(gateways.noon, 0))
    gateways.configure(windy="gti", reset="gti")
    gateways.start("processor", "archive")
    for second in range(-20, 0):
        gateways.send("windy", [noon + second * SECOND], gti=[900 + second], wind=[3])
    stamps = [noon + second * SECOND for second in range(5)]
    gateways.send("windy", [*stamps, noon + 9 * DAY], gti=[*SPIKE, 5], wind=[3] * 6)
    for stamp in (day_start(dt.date(2000, 1, 1), 0), 0, noon // SECOND):
        gateways.send("reset", [stamp], gti=[900])
    gateways.spike("reset")
    backfill = range(noon - 365 * DAY, noon - 365 * DAY + HOUR, MINUTE)
    gateways.send("reset", backfill, gti=[700 + row for row in range(60)])

    for station in ("windy", "reset"):
        gateways.expect(station, CLOSED)
    days = {"windy": [yesterday], "reset": [str(solar_date(backfill[0], 0)), yesterday]}
    wait_until(lambda: {name: gateways.finished(name) for name in days} == days, 60, "final passes")
    wind, future = (rejected["reason"] for rejected in gateways.records("rejects", "windy"))
    (reset,) = (rejected["reason"] for rejected in gateways.records("rejects", "reset"))
    assert "no broadband sensor 'wind'" in wind
    assert "in the future" in future
    assert "a clock that was reset" in reset
    assert rig.services["processor"].output().count("'wind'") == 1

    # Its link was only down: the event goes on, and the finished day takes the readings.
    gateways.spike("windy", start=5)
    gateways.expect("windy", CONTINUED)
    final = "SELECT duration_s FROM events WHERE station = 'windy' AND kind = 'EOI' AND date > ''"
    wait_until(lambda: query(rig.network.archive_dir, final) == [(10,)], 60, "a second final pass")
    rig.stop("processor", "archive")


@pytest.mark.soak
def test_a_renamed_sensor_and_a_removed_station_are_closed_from_the_checkpoint(gateways):
    gateways.configure(renamed="gti", removed="gti")
    gateways.start("processor", "archive")
    for station in ("renamed", "removed"):
        gateways.spike(station)
    for station in ("renamed", "removed"):
        gateways.expect(station, OPEN)
    gateways.rig.stop("processor")
    # The archive keeps the old config, so all that closes here is the processor's doing.
    gateways.configure(renamed="poa")
    gateways.start("processor")
    for station in ("renamed", "removed"):
        gateways.expect(station, CLOSED)
        assert [day["peak"] for day in gateways.records("fits", station)] == [1604]


@pytest.mark.soak
def test_a_processor_that_is_paused_closes_nothing_for_a_station_that_lives(gateways):
    rig = gateways.rig
    gateways.configure(live="gti")
    gateways.start("processor", "archive")
    gateways.spike("live")
    gateways.expect("live", OPEN)
    processor = rig.services["processor"].child
    processor.suspend()
    time.sleep(4 * WAIT_SECONDS)
    processor.resume()
    # An agent takes a moment to reconnect once the bus is back.
    time.sleep(WAIT_SECONDS / 2)
    # The archive may end an alarm of a day that is over, so ask what the processor itself said.
    with contextlib.closing(rig.bus.consumer("test", ["alarms"])) as consumer:
        said = [json.loads(envelope.value) for envelope in wait_until(lambda: consumer.poll(2))]
    assert [alarm["state"] for alarm in said if alarm["event"]] == ["firing"]
    gateways.spike("live", start=5)
    gateways.expect("live", CONTINUED)
