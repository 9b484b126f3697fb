"""Late weeks, a removed station and a processor with another tilt, as the archive sees them."""

import json

import numpy as np
import pytest

from sunsurge.config.loading import load_config
from sunsurge.messages.frame import Frame
from sunsurge.messages.wire import encode
from sunsurge.pipeline.batch import analyze
from sunsurge.store.embedded import open_archive
from sunsurge_services.archive import service as archive
from sunsurge_services.processor import service as processor
from tests.archive.test_order import assert_same
from tests.faults import mischief
from tests.faults.outcome import query
from tests.faults.rig import STATIONS, Rig
from tests.stack.process import wait_until


@pytest.fixture
def rig(tmp_path, kafka_address):
    """These compare with `analyze`, and need no undisturbed run."""
    with Rig(tmp_path, [kafka_address]) as rig:
        rig.bus.create_topics()
        yield rig


def record(rig, station, rows=slice(None)):
    time, gti = rig.loggers.time[rows], rig.loggers.gti[station][rows]
    return Frame(station=station, time=time, values={"gti": gti})


def send(rig, *frames):
    """Returns once the archive has stored all that the processor made of them."""
    mischief.send(rig, [(frame.station, encode(frame)) for frame in frames])
    for service in (processor, archive):
        wait_until(lambda s=service: not rig.bus.uncommitted(s.GROUP, s.TOPICS), 150, service.GROUP)


def rows(rig, sql):
    return query(rig.network.archive_dir, sql)


def finished(rig, station):
    waiting = f"SELECT 1 FROM pending WHERE station = '{station}'"
    wait_until(lambda: not rows(rig, waiting), 60, f"the final passes of {station}")
    with open_archive(rig.network.archive_dir) as stored:
        return list(stored.sensor_days(station))


def analyzed(config, whole):
    network = load_config(config)
    only = type(network)(stations=(network.station(whole.station),))
    return list(analyze(only.stations[0], only.analysis, [whole]))


def restart(rig, name, config="net.toml"):
    rig.stop(name)
    rig.start(name, config=config)


def until_extreme(rig, station):
    """The rows up to the second sample of one of the station's EOI events."""
    extreme = rig.loggers.gti[station] > rig.network.detection.eoi_irradiance
    return slice(int(np.flatnonzero(extreme[1:] & extreme[:-1])[0]) + 2)


def test_late_days_a_wrong_tilt_and_a_removed_station(rig, sunsurge):
    wrong = rig.configure("wrong.toml", tilts={"s1": 35})
    right = rig.configure()
    rig.start("archive")
    rig.start("processor", config=wrong.name)
    first, second, third = np.array_split(np.arange(len(rig.loggers.time)), 3)
    dying = record(rig, "s2", until_extreme(rig, "s2"))
    send(rig, record(rig, "s0", third), record(rig, "s0", second), Frame.end_of("s0"), dying)
    finished(rig, "s0")
    send(rig, record(rig, "s0", first), record(rig, "s1"), Frame.end_of("s1"))

    for station in ("s0", "s1"):
        assert_same(finished(rig, station), analyzed(right, record(rig, station)))
    said = "settings differ from the archive's for s1/gti (plane)"
    wait_until(lambda: said in rig.services["archive"].output(), 10, "the warning")
    verdict = sunsurge("doctor", "data", "--config", right)
    assert (verdict.status, said in verdict.out) == (1, True)
    firing = "SELECT 1 FROM records WHERE topic = 'alarms' AND revision = 0 AND station = 's2'"
    assert rows(rig, firing)

    # The processor had the right tilt after all, and the station that died is taken out.
    mended = rig.configure(stations=tuple(s for s in STATIONS if s != "s2"), tilts={"s1": 35})
    mended.write_text("rules.station_silent.after = 1\n" + mended.read_text())
    rig.kill("processor")
    restart(rig, "archive")
    wait_until(lambda: not rows(rig, firing), 60, "the removed station's alarm to end")
    assert_same(finished(rig, "s1"), analyzed(mended, record(rig, "s1")))
    assert_same(finished(rig, "s2"), analyzed(wrong, dying))
    assert sunsurge("doctor", "data", "--config", mended).status == 0
    rig.stop("archive")


@pytest.mark.soak
def test_a_station_dies_in_an_event_and_its_processor_with_it(rig):
    rig.start("archive", "processor")
    cut = until_extreme(rig, "s2")
    send(rig, dying := record(rig, "s2", cut))
    rig.kill("processor")
    config = rig.configure("impatient.toml")
    config.write_text("rules.station_silent.after = 1\n" + config.read_text())
    restart(rig, "archive", config.name)

    assert_same(finished(rig, "s2"), analyzed(config, dying))
    unclosed = "SELECT 1 FROM records WHERE topic IN ('alarms', 'events') AND revision = 0"
    wait_until(lambda: not rows(rig, unclosed), 30, "the alarm and the events to end")

    rig.start("processor")
    send(rig, record(rig, "s2", slice(cut.stop, None)))
    assert_same(finished(rig, "s2"), analyzed(config, record(rig, "s2")))
    alarms = rows(rig, "SELECT body FROM records WHERE topic = 'alarms'")
    assert not [body for (body,) in alarms if "archive" in json.loads(body)["summary"]]


@pytest.mark.soak
@pytest.mark.parametrize("order", [("archive", "processor"), ("processor", "archive")])
def test_a_sensor_is_turned_and_the_services_restart_one_after_another(rig, order):
    level = analyzed(rig.configure(), whole := record(rig, "s1"))
    rig.start("archive", "processor")
    pieces = np.array_split(np.arange(len(whole)), 3)
    send(rig, whole.take(pieces[0]))
    turned = analyzed(rig.configure(tilts={"s1": 35}), whole)
    for name, piece in zip(order, pieces[1:], strict=True):
        restart(rig, name)
        if name == "archive":
            # What is sent before it is up is a backlog, and keeps the old tilt.
            started = """SELECT 1 FROM stations WHERE settings LIKE '%"tilt":35%'"""
            wait_until(lambda sql=started: rows(rig, sql), 60, "the archive to start")
        send(rig, whole.take(piece))
        assert len(rows(rig, "SELECT 1 FROM mismatches")) == (name == order[0])
    send(rig, Frame.end_of("s1"))

    found, old, new = (
        np.concatenate([day.samples.poa for day in days]).tolist()
        for days in (finished(rig, "s1"), level, turned)
    )
    assert found == old[: len(pieces[0])] + new[len(pieces[0]) :]
    assert rows(rig, "SELECT body FROM records WHERE topic = 'rejects'") == []
