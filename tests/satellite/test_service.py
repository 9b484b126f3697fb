import contextlib
import datetime as dt
import sys

import numpy as np
import pytest
from msgspec.structs import replace

from sunsurge.config.analysis import Satellite
from sunsurge.config.loading import convert
from sunsurge.config.network import Network
from sunsurge.config.sources import Simulator
from sunsurge.core.errors import InputError
from sunsurge.core.times import DAY, HOUR, MINUTE
from sunsurge.messages.atmosphere import Cloud
from sunsurge.messages.frame import Frame
from sunsurge.messages.wire import decode
from sunsurge.simulation import weather
from sunsurge_services.bus.contract import BusError, publish
from sunsurge_services.bus.local import LocalBus
from sunsurge_services.cli.serving import running
from sunsurge_services.runtime.context import Context
from sunsurge_services.satellite.service import backfill, run
from tests.io.satellite.scenes import LIMA, MADRID, NOON, station, write_granule
from tests.stack.process import wait_until

DATE = dt.date(2024, 3, 20)


class Rig:
    """The service on an embedded bus, with a clock that stands still."""

    def __init__(self, folder, s3):
        self.folder, self.s3 = folder, s3
        self.bus = LocalBus(folder / "bus.db", durable=False)
        self._consumer, self._clouds = self.bus.consumer("test", ["clouds"]), []

    def prepare(self, stations=(LIMA,), now=NOON + 20 * MINUTE, **settings):
        satellite = Satellite(endpoint=self.s3.endpoint, poll_seconds=0.01, **settings)
        network = Network(stations=stations, data_dir=self.folder, satellite=satellite)
        self.context = Context(network, self.bus, clock=lambda: now)
        return self.context

    def running(self, **options):
        return running({"satellite": run}, self.prepare(**options))

    def clouds(self):
        self._clouds += [decode(envelope.value, Cloud) for envelope in self._consumer.poll(0)]
        return self._clouds

    def minutes(self):
        return [(cloud.time - NOON) // MINUTE - 5 for cloud in self.clouds()]

    def metric(self, name, **labels):
        return self.context.registry.get_sample_value(f"sunsurge_{name}", labels)

    def wait(self, condition):
        wait_until(condition, interval=0.01)

    def wait_for_polls(self, count=8):
        before = len(self.s3.lists)
        self.wait(lambda: len(self.s3.lists) > before + count)


@pytest.fixture
def rig(tmp_path, s3):
    rig = Rig(tmp_path, s3)
    with contextlib.closing(rig.bus):
        yield rig


def test_it_returns_at_once_without_a_satellite(rig):
    run(Context(Network(stations=(LIMA,)), rig.bus))
    assert rig.clouds() == []


def test_one_download_serves_all_stations_newest_first_through_pages(rig, s3, granules, caplog):
    for minute in range(-60, 10, 10):
        s3.put(*granules[minute])
    with rig.running(stations=(LIMA, station(-12.1, -77.0, "near"), MADRID)):
        rig.wait(lambda: len(rig.clouds()) == 14)
        rig.wait_for_polls()
    assert rig.minutes()[::2] == [0, -10, -20, -30, -40, -50, -60]
    assert len(s3.gets) == rig.metric("satellite_downloads_total") == 7
    assert rig.metric("cloud_optical_depth", station="lima") == pytest.approx(10, abs=0.01)
    assert rig.metric("cloud_fraction", station="near") == 1
    assert rig.metric("cloud_scene_age_seconds", station="lima") == 900
    assert rig.metric("cloud_in_view", station="madrid") == 0
    assert caplog.text.count("madrid is out of view") == 1


@pytest.mark.parametrize(
    ("request_kind", "fault", "step"),
    [
        ("list", "error", "list"),
        ("list", "html", "list"),
        ("list", "cut", "list"),
        ("list", "short", "list"),
        ("list", "empty", None),
        ("get", "error", "download"),
        ("get", "cut", "download"),
        ("get", "short", "download"),
        ("get", "zeros", "read"),
    ],
)
def test_a_fault_loses_nothing(rig, s3, granules, caplog, request_kind, fault, step):
    s3.put(*granules[0])
    s3.faults[request_kind] = fault
    with rig.running():
        rig.wait_for_polls()
        rig.wait(lambda: not step or rig.metric("satellite_failures_total", step=step) >= 3)
        assert rig.clouds() == []
        s3.faults.clear()
        rig.wait(rig.clouds)
    assert rig.minutes() == [0]
    assert caplog.text.count("/17/") == bool(step)
    assert [path.name for path in (rig.folder / "satellite/scenes").iterdir()] == [granules[0].name]


def test_a_scene_waits_for_the_bus_and_is_not_downloaded_again(rig, s3, granules, monkeypatch):
    def refuse(messages):
        raise BusError("down")

    s3.put(*granules[0])
    monkeypatch.setattr(rig.bus, "append", refuse)
    with rig.running():
        rig.wait(lambda: (rig.metric("satellite_failures_total", step="publish") or 0) >= 2)
        monkeypatch.undo()
        rig.wait(rig.clouds)
    assert (rig.minutes(), len(s3.gets)) == ([0], 1)


def test_a_restart_days_later_fetches_only_what_was_missed(rig, s3, granules):
    s3.put(*granules[0])
    with rig.running():
        rig.wait(rig.clouds)
    s3.put(*granules[10])
    for _ in range(2):
        s3.lists.clear()
        with rig.running(now=NOON + 26 * HOUR):
            rig.wait(lambda: len(rig.clouds()) == 2 and len(s3.lists) > 40)
    assert (rig.minutes(), len(s3.gets)) == ([0, 10], 2)
    assert not any(folder.endswith("/080/17/") for folder in s3.lists)


def test_the_cache_is_bounded(rig, s3, granules):
    for granule in granules.values():
        s3.put(*granule)
    limit = 2.5 * len(granules[0].content)
    with rig.running(cache_mb=limit / 1e6, since=DATE):
        rig.wait(lambda: len(rig.clouds()) == len(granules))
    sizes = [path.stat().st_size for path in (rig.folder / "satellite/scenes").iterdir()]
    assert (len(sizes), sum(sizes)) == (2, rig.metric("satellite_cache_bytes"))


def test_retrieved_heights_are_fetched_with_the_scene(rig, s3, granules, tmp_path):
    tops = write_granule(tmp_path, 4000, product="ACHAF", meanings="good_quality_qf")
    s3.put(tops.name, tops.read_bytes())
    s3.put(*granules[0])
    s3.put(*granules[-10])
    with rig.running(cloud_height="retrieved"):
        rig.wait(lambda: len(rig.clouds()) == 2)
    assert [cloud.cloud_height_m for cloud in rig.clouds()] == [4000, None]


def test_a_backfill_resumes_and_reports_what_is_missing(rig, s3, granules):
    s3.put(*granules[-60])
    s3.put(granules[0].name, granules[0].content[:999])
    assert backfill(rig.prepare(now=NOON + 99 * DAY), DATE, DATE) == (1, 1, 22)
    s3.put(*granules[0])
    assert backfill(rig.prepare(now=NOON + 99 * DAY), DATE, DATE) == (1, 0, 22)
    assert rig.minutes() == [-60, 0]


def test_the_command_saves_past_days_in_a_folder(sunsurge, s3, granules, tmp_path):
    s3.put(*granules[0])
    config = tmp_path / "sunsurge.toml"
    config.write_text(f"""
        satellite = {{ endpoint = "{s3.endpoint}", poll_seconds = 0.01 }}
        [[stations]]
        id = "lima"
        latitude = -12.07
        longitude = -77.08
        sensors = [{{ id = "gti", step = 60 }}]
    """)
    done = sunsurge("satellite", "--config", config, "--start", DATE, "--out", tmp_path / "out")
    assert (done.status, done.out) == (0, "Saved 1 scenes.\n23 hourly folders held none.\n")
    assert (tmp_path / "out" / granules[0].name).read_bytes() == granules[0].content
    assert "No GOES" in sunsurge("satellite", "--config", config, "--start", "2010-01-01").err


def test_a_folder_is_watched_and_a_half_copied_file_waited_for(rig, granules, tmp_path, caplog):
    folder = tmp_path / "in"
    folder.mkdir()
    (folder / granules[0].name).write_bytes(granules[0].content[:4000])
    with rig.running(folder=folder, stations=(LIMA, MADRID)):
        rig.wait(lambda: rig.metric("satellite_failures_total", step="read"))
        (folder / granules[0].name).write_bytes(granules[0].content)
        rig.wait(rig.clouds)
        (folder / "renamed.nc").write_bytes(granules[10].content)
        rig.wait(lambda: len(rig.clouds()) == 2)
    assert caplog.text.count("madrid is out of view") == 1
    (folder / granules[-10].name).write_bytes(granules[-10].content)
    with rig.running(folder=folder):
        rig.wait(lambda: len(rig.clouds()) >= 3)
    assert rig.minutes() == [0, 10, -10]


def test_another_product_in_the_folder_is_no_failure(rig, granules, tmp_path, caplog):
    folder = tmp_path / "in"
    folder.mkdir()
    (folder / granules[0].name).write_bytes(granules[0].content)
    with rig.running(folder=folder, variable="LST"):
        rig.wait(lambda: "Passed over" in caplog.text)
        (folder / granules[10].name).write_bytes(granules[10].content)
        rig.wait(lambda: granules[10].name in caplog.text and caplog.text.count("Passed over") > 1)
    assert sum(granules[0].name in message for message in caplog.messages) == 1
    with rig.running(folder=folder):
        rig.wait(lambda: len(rig.clouds()) == 2)


def test_simulated_scenes_follow_the_stations_own_time_and_cover(rig, monkeypatch):
    monkeypatch.setitem(sys.modules, "netCDF4", None)  # the demo needs no extra
    demo = replace(LIMA, sources=(Simulator(seed=3),))
    time = np.arange(NOON, NOON + 5 * HOUR, MINUTE)
    with rig.running(stations=(demo, MADRID), simulated=True, now=NOON + 365 * DAY):
        publish(rig.bus.producer(), [Frame(station="lima", time=time, values={"gti": time * 0.0})])
        rig.wait(lambda: len(rig.clouds()) == 32)
    assert rig.minutes() == list(range(-30, 290, 10))
    assert all(cloud.simulated and cloud.station == "lima" for cloud in rig.clouds())
    cover = weather.sky(demo, 3, np.array([cloud.time for cloud in rig.clouds()])).cover
    assert np.abs([cloud.cloud_fraction for cloud in rig.clouds()] - cover).mean() < 0.1


@pytest.mark.parametrize(
    "table",
    [
        {"endpoint": "https://me:hunter2@127.0.0.1/{bucket}"},
        {"endpoint": "127.0.0.1"},
        {"simulated": True, "folder": "in"},
    ],
)
def test_settings_that_cannot_work_are_refused(table):
    with pytest.raises(InputError, match=r"endpoint|folder") as raised:
        convert(table, Satellite)
    assert "hunter2" not in str(raised.value)
