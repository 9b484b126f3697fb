import json

import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace

from sunsurge.config.analysis import Satellite
from sunsurge.config.network import Network
from sunsurge.config.sources import Simulator
from sunsurge.core.times import DAY, HOUR, MINUTE, iso
from sunsurge.io.satellite.files import read_file
from sunsurge.messages.observation import Observation
from sunsurge.pipeline.batch import analyze
from sunsurge.simulation.instruments import simulate
from sunsurge.stages.risk.model import load_model
from sunsurge.store.embedded import open_writer
from tests.io.satellite.scenes import LIMA, NOON, write_granule

AT_LIMA = ("--lat", LIMA.latitude, "--lon", LIMA.longitude, "--altitude", LIMA.altitude)


@pytest.fixture(scope="module")
def record():
    frames = list(simulate(LIMA, NOON - DAY // 2, NOON + 3 * DAY, 1))
    time = np.concatenate([frame.time for frame in frames])
    gti = np.concatenate([frame.values["gti"] for frame in frames])
    return pd.DataFrame({"time": map(iso, time.tolist()), "ghi": gti.round(2)})


def saved(table, folder):
    table.to_csv(folder / "log.csv", index=False)
    return folder / "log.csv"


def test_later_readings_never_change_a_probability(sunsurge, record, tmp_path):
    tables = []
    for table in (record, record[record["time"] <= iso(NOON + DAY)]):
        assert sunsurge("risk", saved(table, tmp_path), *AT_LIMA, "--out", tmp_path).status == 0
        tables.append(pd.read_csv(tmp_path / "risk.csv"))
    whole, start = tables
    assert list(whole) == ["time", "probability"]
    assert whole["time"].tolist() == record["time"].tolist()
    assert whole["probability"].between(0, 1).all()
    pd.testing.assert_frame_equal(start, whole[: len(start)])


def test_a_refitted_model_is_used_and_does_better_on_its_own_record(sunsurge, record, tmp_path):
    log, model, scores = saved(record, tmp_path), tmp_path / "new/model.json", []
    assert sunsurge("risk", "fit", log, *AT_LIMA, "--out", model).status == 0
    assert "latitude -12.07" in json.loads(model.read_text())["fitted_on"]
    for options in ((), ("--model", model)):
        sunsurge("risk", log, *AT_LIMA, "--out", tmp_path, *options)
        scores += pd.read_csv(tmp_path / "risk_scores.csv")["model"].tolist()
    assert scores[1] < scores[0]


def test_thick_broken_cloud_stands_beside_it_once_scanned(sunsurge, record, tmp_path):
    write_granule(tmp_path / "scenes", np.tri(21) * 20)
    sunsurge(
        "risk",
        saved(record[:1000], tmp_path),
        *AT_LIMA,
        "--out",
        tmp_path,
        "--cod",
        tmp_path / "scenes",
    )
    marked = pd.read_csv(tmp_path / "risk.csv").dropna()
    assert marked["time"].tolist() == [iso(NOON + minute * MINUTE) for minute in range(5, 26)]
    assert (marked["thick_broken"] == 1).all()


def test_an_archive_brings_its_own_scenes_and_says_that_it_is_simulated(sunsurge, tmp_path):
    network = Network(stations=(replace(LIMA, sources=(Simulator(),)),))
    (day,) = analyze(
        network.stations[0], network.analysis, simulate(LIMA, NOON - HOUR, NOON + HOUR, 1)
    )
    ((_, (cloud,)),) = read_file(write_granule(tmp_path, np.tri(21) * 20), [LIMA], Satellite())
    with open_writer(tmp_path / "archive", network) as archive, archive.transaction():
        archive.add_observation(
            Observation(station="lima", sensor="gti", date=day.date, samples=day.live)
        )
        archive.add_record(cloud)
    done = sunsurge("risk", tmp_path / "archive", "--out", tmp_path)
    assert "(simulated readings)" in done.out
    table = pd.read_csv(tmp_path / "risk.csv")
    assert (len(table), table["thick_broken"].sum(), table["simulated"].all()) == (120, 21, True)


def test_an_archive_without_samples_is_refused(sunsurge, tmp_path):
    open_writer(tmp_path, Network(stations=(LIMA,))).close()
    done = sunsurge("risk", tmp_path, "--out", tmp_path)
    assert (done.status, "has no samples" in done.err) == (2, True)


def test_hourly_data_are_refused(sunsurge, record, tmp_path):
    done = sunsurge("risk", saved(record[::60], tmp_path), *AT_LIMA, "--out", tmp_path)
    assert (done.status, "at least every 10 minutes" in done.err) == (2, True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_model_saved_by_an_editor_still_opens(tmp_path, encoding):
    shipped, path = load_model(None, 60), tmp_path / "model.json"
    shipped.write(path)
    path.write_text(path.read_text(), encoding, newline="\r\n")
    assert load_model(path, 60) == shipped


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "has version 2"),
        ('"needed"', '"wanted"', "'needed' is missing"),
        ("{", "", "as a risk model"),
    ],
)
def test_a_model_that_cannot_be_used_is_refused(sunsurge, record, tmp_path, old, new, message):
    path = tmp_path / "model.json"
    load_model(None, 60).write(path)
    path.write_text(path.read_text().replace(old, new))
    done = sunsurge(
        "risk", saved(record[:900], tmp_path), *AT_LIMA, "--out", tmp_path, "--model", path
    )
    assert (done.status, message in done.err) == (2, True)
