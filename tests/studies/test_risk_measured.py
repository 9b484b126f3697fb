"""The shipped models on measured records. They were fitted on Cachoeira's January alone."""

import pandas as pd
import pytest

from sunsurge.stages.risk.model import SHIPPED_STEPS, load_model

CACHOEIRA = ("--lat", -22.69, "--lon", -45.006, "--altitude", 574)
GOLDEN = ("--lat", 39.742, "--lon", -105.18, "--altitude", 1829, "--tz", "UTC-7", "--tilt", 40)
LIVERMORE = ("--lat", 37.676, "--lon", -121.703, "--altitude", 200, "--tz", "UTC-8")
ALBUQUERQUE = ("--lat", 35.054, "--lon", -106.539, "--altitude", 1663, "--tz", "UTC-7")
FEBRUARY = "cachoeira/2017-02.csv"
HELD_OUT = {
    FEBRUARY: CACHOEIRA,
    "golden/nrel_data.csv": (*GOLDEN, "--column", "POA 40-South CMP11 [W/m^2]"),
    "livermore/livermore.csv": LIVERMORE,
    "toa5/Baseline6kW_2015_11_11.dat": (*ALBUQUERQUE, "--tilt", 35, "--column", "POAIrrad1_Avg"),
}


@pytest.fixture
def scored(sunsurge, tmp_path, monkeypatch):
    monkeypatch.setattr("sunsurge.studies.section.can_plot", lambda: False)

    def run(file, site):
        done = sunsurge("risk", file, *site, "--out", tmp_path / "out")
        assert done.status == 0, done.err
        names = ("scores", "reliability", "warnings")
        return [pd.read_csv(tmp_path / f"out/risk_{name}.csv") for name in names]

    return run


def thinned(file, step, folder):
    """A one-minute file with only the readings that a slower logger would have taken."""
    header, *rows = file.read_text().splitlines(keepends=True)
    (folder / file.name).write_text(header + "".join(rows[:: step // 60]))
    return folder / file.name


@pytest.mark.parametrize("file", HELD_OUT)
def test_it_beats_its_references_on_held_out_days_and_sites(scored, data, file):
    scores = scored(data / file, HELD_OUT[file])[0].iloc[0]
    assert scores["model"] < scores["climatology"]
    assert scores["model"] <= 0.9 * scores["persistence"]


def test_reliability_and_warnings_on_held_out_days(scored, data):
    _, reliability, warnings = scored(data / FEBRUARY, CACHOEIRA)
    assert reliability["observed"].is_monotonic_increasing
    assert (reliability["observed"] - reliability["forecast"]).abs().max() < 0.17
    tally = warnings.set_index("warn_above").loc[0.2]
    assert tally["warned"] / tally["episodes"] > 0.8
    assert tally["false_warnings"] / tally["warnings"] < 0.7


@pytest.mark.parametrize(("step", "of_persistence"), [(300, 0.95), (600, 1.05)])
def test_slower_loggers_gain_less(scored, data, tmp_path, step, of_persistence):
    scores = scored(thinned(data / FEBRUARY, step, tmp_path), CACHOEIRA)[0].iloc[0]
    assert scores["model"] < 0.9 * scores["climatology"]
    assert scores["model"] < of_persistence * scores["persistence"]


@pytest.mark.parametrize("step", SHIPPED_STEPS)
def test_the_shipped_models_are_what_the_command_fits(sunsurge, data, tmp_path, step):
    january, path = thinned(data / "cachoeira/2017-01.csv", step, tmp_path), tmp_path / "m.json"
    assert sunsurge("risk", "fit", january, *CACHOEIRA, "--out", path).status == 0
    fitted, shipped = load_model(path, step), load_model(None, step)
    assert fitted.intercept == pytest.approx(shipped.intercept, abs=0.1)
    assert fitted.weights == pytest.approx(shipped.weights, abs=0.1)
