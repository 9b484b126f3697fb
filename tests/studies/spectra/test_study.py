import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace
from scipy import stats

from sunsurge.config.network import Network
from sunsurge.messages.observation import Sky
from sunsurge.pipeline.batch import analyze
from sunsurge.studies.spectra.study import SpectralStudy
from tests.studies.spectra.simulated import EKO, planted, station_of, write_spectra

LIMA = station_of(EKO)
CONFIG = """
[[stations]]
id = "{}"
latitude = -12.07
longitude = -77.08
altitude = 0
sensors = [{{ id = "eko", step = 120, kind = "spectral", tilt = 20, azimuth = 0 }}]
"""


def studied(days, station=LIMA, **plant):
    network = Network(stations=(station,))
    study = SpectralStudy(network.analysis)
    found = list(analyze(network.stations[0], network.analysis, planted(station, days, **plant)))
    for day in found:
        study.add(day)
    return study.section(), found


def summary(section):
    return section.tables["ape_summary"].set_index("difference")["mean_mev"]


@pytest.fixture(scope="module")
def shifted():
    return studied(14, red_mev=8, blue_mev=17)


def test_a_planted_shift_is_recovered(shifted):
    section, _ = shifted
    for kind, tolerance in (("", 1.0), ("_matched", 0.4)):
        assert summary(section)[f"cs_minus_oi{kind}"] == pytest.approx(8, abs=tolerance)
        assert summary(section)[f"cs_minus_clo{kind}"] == pytest.approx(-17, abs=tolerance)
    assert "overirradiance shows a red shift" in section.findings[0]
    assert "cloud shows a blue shift" in section.findings[1]
    assert section.tables["ape_events"]["ape_shift_mev"].median() == pytest.approx(-8, abs=1)


@pytest.mark.parametrize("seed", range(3))
def test_no_shift_is_reported_when_there_is_none(seed):
    section, _ = studied(14, seed=seed)
    assert all("shows no shift" in sentence for sentence in section.findings[:2])


def test_the_suns_height_is_not_taken_for_a_shift():
    section, _ = studied(8, station_of(replace(EKO, plane="global-normal")), at_noon=True)
    assert abs(summary(section)["cs_minus_oi"]) > 5
    assert "overirradiance shows no shift" in section.findings[0]


def test_too_few_days_are_called_so():
    section, _ = studied(3, red_mev=8)
    assert "too few days" in section.findings[0]
    assert not any("red shift" in sentence for sentence in section.findings)


def test_a_days_tables_hold_what_its_samples_give(shifted):
    section, days = shifted
    date = section.tables["ape_differences"]["date"][0]
    (day,) = (day for day in days if day.date == date)
    daily, extremes, spectra = (
        section.tables[name].set_index("date").loc[[date]]
        for name in ("ape_daily", "extremes", "extreme_spectra")
    )
    window = day.samples.aoi < 30
    ape = day.samples.extra["ape"][window & (day.samples.sky == Sky.CLEAR)]
    low, high = stats.ttest_1samp(ape, 0).confidence_interval()
    assert daily[["ape_cs", "ape_cs_ci95"]].to_numpy()[0] == pytest.approx(
        [ape.mean(), (high - low) / 2], abs=1e-6
    )

    band = day.samples.extra["gti_band"][window]
    oi, cs, clo = extremes.itertuples()
    assert (oi.gti_band, clo.gti_band) == pytest.approx((band.max(), band.min()))
    assert oi.gti_ir_change_percent == pytest.approx(100 * (oi.gti_ir / cs.gti_ir - 1), abs=1e-3)
    assert oi.gti_ir_change_percent > oi.gti_uv_change_percent
    np.testing.assert_allclose(np.trapezoid(spectra.loc[:, "350":]), extremes["gti_band"], 1e-5)


def test_the_profiles_count_every_classed_sample(shifted):
    section, days = shifted
    ape = np.concatenate([day.samples.extra["ape"][day.samples.sky != 0] for day in days])
    for name in ("ape_by_hour", "ape_by_aoi"):
        table = section.tables[name]
        assert table["n"].sum() == len(ape)
        assert np.average(table["ape"], weights=table["n"]) == pytest.approx(ape.mean())


def test_one_command_sets_stations_side_by_side(sunsurge, tmp_path):
    (tmp_path / "net.toml").write_text(CONFIG.format("north") + CONFIG.format("south"))
    files = [
        write_spectra(tmp_path / name / "simulated.csv", planted(LIMA, 7, red_mev=red))
        for name, red in (("north", 8), ("south", 0))
    ]
    out = tmp_path / "out"
    outcome = sunsurge("spectra", *files, "--config", tmp_path / "net.toml", "--out", out)
    assert "north: overirradiance shows a red shift" in outcome.out
    assert "south: overirradiance shows no shift" in outcome.out
    assert set(pd.read_csv(out / "ape_differences.csv").station) == {"north", "south"}
    assert len(list(out.glob("*.png"))) == 6

    stray = files[0].rename(tmp_path / "stray.csv")
    outcome = sunsurge("spectra", stray, "--config", tmp_path / "net.toml", "--out", out)
    assert (outcome.status, "--station" in outcome.err) == (2, True)


def test_one_real_clear_day_says_too_few(sunsurge, data, tmp_path):
    site = ("--lat", 35.0546, "--lon", -106.5401, "--altitude", 1600, "--plane", "global-normal")
    outcome = sunsurge("spectra", data / "spectra/albuquerque-gni.csv", *site, "--out", tmp_path)
    assert "too few days" in outcome.out
    assert pd.read_csv(tmp_path / "ape_daily.csv").ape_cs[0] == pytest.approx(1.862, abs=0.002)


@pytest.mark.parametrize("name", ["2018_with_label_row", "2026_no_label_row"])
@pytest.mark.parametrize("command", ["spectra", "retrieve"])
def test_the_cut_wiser_files_lack_the_band(sunsurge, data, tmp_path, name, command):
    site = ("--lat", 52.43, "--lon", 13.52, "--tz", "UTC+1", "--out", tmp_path)
    outcome = sunsurge(command, data / f"spectra/spectral_{name}.CSV", *site)
    assert outcome.status == 2
    assert "nothing between 301 and 1800 nm" in outcome.err


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table, gap: table.drop(columns=gap), "nothing between 600 and 655 nm"),
        (lambda table, gap: table.assign(**dict.fromkeys(gap, "")), "350-1050 nm"),
    ],
)
def test_a_gap_inside_the_band_is_refused(sunsurge, tmp_path, spoil, message):
    path = write_spectra(tmp_path / "simulated.csv", planted(LIMA, 1))
    table = pd.read_csv(path, index_col=0)
    spoil(table, [name for name in table if 600 < float(name) < 655]).to_csv(path)
    outcome = sunsurge("spectra", path, "--lat", -12.07, "--lon", -77.08, "--out", tmp_path)
    assert outcome.status == 2
    assert message in outcome.err
