"""A processor whose settings differ from the archive's, by mistake or during a change."""

import json

import numpy as np
import pyarrow.parquet as pq
import pytest
from msgspec.structs import replace

from sunsurge.messages.frame import Frame, join
from sunsurge.messages.observation import Quality
from sunsurge.pipeline.batch import analyze
from sunsurge.pipeline.live import Pipeline
from sunsurge.store.catalog import DayKey
from sunsurge.store.embedded import open_archive, open_writer
from sunsurge.store.sample_store import FolderSampleStore
from sunsurge_services.runtime.monitor import health_report
from tests.archive import stream
from tests.archive.test_order import STATION, assert_same
from tests.stack.process import wait_until

LEVEL = STATION.partition("[stations.plant]")[0]
TILTED = LEVEL.replace("step = 60", "step = 60, tilt = 35")
GAUGE = "sunsurge_archive_mismatched_sensors"
NOON = 1440 + 720


def record():
    return join([frame for frame in stream.frames() if frame.values])


def processed(*stretches):
    """Each stretch is a config and its rows. The processor restarts between them."""
    sent, saved = [], None
    for text, rows in stretches:
        network = stream.station_of(text)
        pipeline = Pipeline(network.stations[0], network.analysis)
        if saved:
            pipeline.restore(saved)
        sent.append(pipeline.step(record().take(rows)))
        saved = pipeline.save()
    sent[-1] += pipeline.step(Frame.end_of("lima"))
    return sent


def start(folder, text, sent, arrived=2, started=1):
    """One run of the archive service, as far as the writer goes. Gives the mismatches."""
    network = stream.network_in(folder, station=text)
    with open_writer(network.archive_dir, network, stream.START * 2 + started) as writer:
        writer.adopt_settings()
        with writer.transaction():
            for message in sent:
                is_samples = message.topic == "observations"
                add = writer.add_observation if is_samples else writer.add_record
                add(message, stream.START * 2 + arrived)
        stream.finish_due(writer)
        return [mismatch.differences for mismatch in writer.archive.catalog.settings.mismatches()]


def days(folder):
    with open_archive(folder / "archive") as archive:
        return list(archive.sensor_days("lima"))


def analyzed(text):
    return list(
        analyze(stream.station_of(text).stations[0], stream.station_of(text).analysis, [record()])
    )


def poa(found):
    return np.concatenate([day.samples.poa for day in found]).tolist()


def turned_at(row):
    return poa(analyzed(LEVEL))[:row] + poa(analyzed(TILTED))[row:]


@pytest.mark.parametrize(
    ("other", "named"),
    [
        (TILTED, "plane"),
        (LEVEL.replace("-12.07", "-22.07"), "place"),
        (LEVEL.replace("step = 60", "step = 30"), "timing"),
        (LEVEL.replace("step = 60", "step = 60, ceiling = 1100"), "sensor options"),
        (LEVEL + "[detection]\nstuck_minutes = 5\noi_k_star = 1.2", "[detection] or [days]"),
        (STATION, "plant"),
    ],
)
def test_a_mismatch_is_named_and_days_follow_the_archives_settings(tmp_path, other, named):
    assert start(tmp_path, LEVEL, *processed((other, slice(None)))) == [named]
    assert_same(days(tmp_path), analyzed(LEVEL))


def test_other_ways_to_write_the_same_settings_are_no_mismatch(tmp_path):
    same = LEVEL.replace("step = 60", 'step = 60.0, azimuth = 0, column = "G", sensitivity = 9')
    assert start(tmp_path, LEVEL, *processed((same, slice(None)))) == []


def test_the_service_says_so_and_corrects_its_days_if_it_was_the_wrong_one(
    tmp_path, caplog, sunsurge
):
    def doctor():
        return sunsurge("doctor", "data", "--config", tmp_path / "net.toml")

    bus, network = stream.bus_in(tmp_path), stream.network_in(tmp_path, station=LEVEL)
    stream.send(bus, *processed((TILTED, slice(None))))
    with stream.serving(network, bus) as context:
        wait_until(lambda: context.registry.get_sample_value(GAUGE) == 1, 10)
        wait_until(lambda: "lima/gti (plane)" in str(health_report(context.health)), 10)
        assert health_report(context.health)[0] == 503
        stream.settle(context)
    assert caplog.text.count("settings differ from the archive's for lima/gti (plane)") == 1
    assert (doctor().status, "lima/gti (plane)" in doctor().out) == (1, True)
    assert_same(days(tmp_path), analyzed(LEVEL))

    network = stream.network_in(tmp_path, station=TILTED)
    assert "last started with other settings for lima/gti (plane)" in doctor().out
    with stream.serving(network, bus) as context:
        wait_until(lambda: health_report(context.health)[0] == 200, 10)
    assert (doctor().status, stream.contents(network.archive_dir)["open"]) == (0, [])
    assert_same(days(tmp_path), analyzed(TILTED))


def test_a_processors_mistake_leaves_no_trace_and_is_not_adopted_later(tmp_path):
    sent = processed((LEVEL, slice(700)), (TILTED, slice(700, NOON)), (LEVEL, slice(NOON, None)))
    assert start(tmp_path, LEVEL, [message for part in sent for message in part]) == []
    start(tmp_path, TILTED, [])
    assert_same(days(tmp_path), analyzed(LEVEL))


@pytest.mark.parametrize("first", ["archive", "processor"])
def test_a_deliberate_change_applies_from_the_first_restart(tmp_path, first):
    between = LEVEL if first == "archive" else TILTED
    before, meanwhile, after = processed(
        (LEVEL, slice(NOON)), (between, slice(NOON, NOON + 30)), (TILTED, slice(NOON + 30, None))
    )
    assert start(tmp_path, LEVEL, before) == []
    assert start(tmp_path, TILTED if first == "archive" else LEVEL, meanwhile) == ["plane"]
    assert start(tmp_path, TILTED, after) == []

    assert poa(days(tmp_path)) == turned_at(NOON)
    path = FolderSampleStore(tmp_path / "archive").path(DayKey("lima", "gti", "2024-02-11"))
    named = json.loads(pq.read_schema(path).metadata[b"sunsurge"])["settings"]
    assert [(period["start"], period["settings"]["sensor"]["tilt"]) for period in named] == [
        (record().time[1440], 0),
        (record().time[NOON], 35),
    ]


def test_a_backlog_from_before_a_change_keeps_its_settings(tmp_path):
    early, backlog, after = processed(
        (LEVEL, slice(100)), (LEVEL, slice(100, NOON)), (TILTED, slice(NOON, None))
    )
    start(tmp_path, LEVEL, early)
    assert start(tmp_path, TILTED, backlog, arrived=3, started=4) == []
    start(tmp_path, TILTED, after)
    assert poa(days(tmp_path)) == turned_at(NOON)


def test_late_readings_get_the_settings_of_their_time(tmp_path):
    row = np.arange(len(record()))
    late, turned = (row > 600) & (row < 800), row >= 2 * 1440
    before, after, rest = processed((LEVEL, ~late & ~turned), (TILTED, turned), (TILTED, late))
    start(tmp_path, LEVEL, before)
    start(tmp_path, TILTED, after + rest)
    assert_same(days(tmp_path)[:2], analyzed(LEVEL)[:2])


@pytest.mark.parametrize("named", [True, False], ids=["this release", "the first release"])
def test_hours_under_repair_stay_suspect(tmp_path, named):
    repair = LEVEL.replace("step = 60", "step = 60, trusted = false")
    stretches = (LEVEL, slice(600)), (repair, slice(600, 800)), (LEVEL, slice(800, None))
    for (text, _), sent in zip(stretches, processed(*stretches), strict=True):
        if not named:
            sent[:] = [replace(m, settings=None) if m.topic == "observations" else m for m in sent]
        assert start(tmp_path, text, sent) == []
    (suspect,) = (days(tmp_path)[0].samples.quality == Quality.SUSPECT).nonzero()
    assert suspect.tolist() == list(range(600, 800))


def test_a_late_reading_keeps_a_reprocessed_day_under_its_new_settings(tmp_path, sunsurge):
    (sent,) = processed((LEVEL, slice(None)))
    start(tmp_path, LEVEL, sent)
    config = stream.config(tmp_path, station=TILTED)
    sunsurge(
        "maintain", "reprocess", "--start", "2024-02-01", "--end", "2024-03-01", "--config", config
    )
    start(tmp_path, TILTED, sent)
    assert_same(days(tmp_path), analyzed(TILTED))
