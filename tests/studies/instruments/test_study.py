import numpy as np
import pandas as pd
import pytest

from sunsurge.core.times import iso
from sunsurge.pipeline.batch import analyze
from sunsurge.studies.instruments.study import InstrumentStudy
from tests.studies.instruments.simulated import network_of, readings

LIMA = ("--lat", -12.07, "--lon", -77.08, "--altitude", 0)
BASELINE = ("--lat", 35.054, "--lon", -106.539, "--altitude", 1663, "--tz", "UTC-7", "--tilt", 35)


def as_files(frames, folder):
    """The arguments that name a file for each of the two sensors."""
    columns = {"pyranometer": [], "cell": []}
    for frame in frames:
        ((name, values),) = frame.values.items()
        columns[name].append(pd.Series(values, [iso(time) for time in frame.time], name=name))
    for name, parts in columns.items():
        pd.concat(parts).to_csv(folder / f"{name}.csv", index_label="time")
    return folder / "cell.csv", "--reference-file", folder / "pyranometer.csv"


def studied(network, frames):
    study = InstrumentStudy(network.analysis)
    for day in analyze(network.stations[0], network.analysis, frames):
        study.add(day)
    return study.section()


@pytest.mark.parametrize(("step", "reference_step"), [(2, 2), (40, 1), (1, 30), (60, 60)])
@pytest.mark.parametrize("ahead_s", [0, 3, -7])
def test_clocks_that_differ_by_seconds_do_not_spoil_the_errors(step, reference_step, ahead_s):
    network = network_of(step, reference_step)
    section = studied(network, readings(network, [1.0], ahead_s))
    (day,) = section.tables["instruments_daily"].itertuples()
    assert day.clock_offset_s == ahead_s
    assert day.n > 0.95 * 36000 / max(step, reference_step)
    assert day.rmse < 2.5


def test_a_bias_is_the_sensor_less_its_reference():
    network = network_of()
    frames = list(readings(network, [0.95, 0.95]))
    reference, cell = (
        np.concatenate([frame.values[name] for frame in frames if name in frame.values])
        for name in ("pyranometer", "cell")
    )
    (overall,) = studied(network, frames).tables["instruments"].itertuples()
    assert overall.mbe == pytest.approx((cell - reference).mean(), abs=1e-4)
    assert overall.rmse == pytest.approx(np.sqrt(np.mean((cell - reference) ** 2)), abs=1e-4)


def test_only_clear_days_calibrate():
    network = network_of()
    assert "calibration" not in studied(network, readings(network, [0.9])).tables
    section = studied(network, readings(network, [0.9], cloudy=False))
    (line,) = section.tables["calibration"].itertuples()
    assert (line.slope, line.sensitivity) == pytest.approx((1 / 0.9, 0.9), rel=1e-3)
    assert abs(line.intercept) < 1


def test_records_that_do_not_meet_give_nothing():
    network = network_of()
    reference, _, _, cell = readings(network, [1, 1])
    assert studied(network, [reference, cell]) is None


@pytest.mark.parametrize("sensitivity", [7.5e-5, 13.0])
def test_the_command_calibrates_a_raw_signal_from_another_logger(sunsurge, tmp_path, sensitivity):
    files = as_files(readings(network_of(), [sensitivity] * 2, ahead_s=2, cloudy=False), tmp_path)
    outcome = sunsurge("instruments", *files, "--raw", *LIMA, "--out", tmp_path / "out")
    assert outcome.status == 0, outcome.err
    found = pd.read_csv(tmp_path / "out/calibration.csv").sensitivity
    np.testing.assert_allclose(found, [sensitivity] * 2, rtol=1e-3)
    assert pd.read_csv(tmp_path / "out/instruments.csv").rmse[0] < 3
    assert (tmp_path / "out/instruments.png").exists()

    outcome = sunsurge("instruments", files[0], *LIMA, "--out", tmp_path / "out")
    assert (outcome.status, "--reference" in outcome.err) == (2, True)


def test_the_command_looks_as_far_for_the_offset_as_it_is_told(sunsurge, tmp_path, monkeypatch):
    monkeypatch.setattr("sunsurge.studies.section.can_plot", lambda: False)
    files = as_files(readings(network_of(10, 10), [1.0], ahead_s=25), tmp_path)
    sunsurge("instruments", *files, *LIMA, "--max-offset-seconds", 30, "--out", tmp_path)
    assert pd.read_csv(tmp_path / "instruments_daily.csv").clock_offset_s.tolist() == [25]


def test_one_loggers_columns_have_one_clock(sunsurge, data, tmp_path, monkeypatch):
    monkeypatch.setattr("sunsurge.studies.section.can_plot", lambda: False)
    columns = ("--column", "Sys1Str1Idc_Avg", "--raw", "--reference", "POAIrrad1_Avg")
    file = data / "toa5/Baseline6kW_2015_11_11.dat"
    sunsurge("instruments", file, *BASELINE, *columns, "--out", tmp_path)
    assert pd.read_csv(tmp_path / "instruments_daily.csv").clock_offset_s.tolist() == [0]


def test_a_real_reference_cell_against_a_pyranometer(sunsurge, data, tmp_path):
    columns = ("--column", "RefCell1Irrad_Avg", "--reference", "POAIrrad1_Avg")
    file = data / "toa5/Baseline6kW_2015_11_11.dat"
    assert sunsurge("instruments", file, *BASELINE, *columns, "--out", tmp_path).status == 0
    (found,) = pd.read_csv(tmp_path / "instruments.csv").itertuples()
    table = pd.read_csv(file, skiprows=[0, 2, 3])
    lit = table[table.POAIrrad1_Avg > 50]
    assert found.r == pytest.approx(lit.RefCell1Irrad_Avg.corr(lit.POAIrrad1_Avg), abs=0.002)
    assert found.mbe == pytest.approx((lit.RefCell1Irrad_Avg - lit.POAIrrad1_Avg).mean(), abs=2)
