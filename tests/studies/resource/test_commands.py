"""`sunsurge resource` on simulated files."""

import tomllib

import msgspec
import numpy as np
import pandas as pd
import pytest

from sunsurge.config.analysis import DayClasses
from sunsurge.config.network import Network
from sunsurge.config.sources import Simulator
from sunsurge.messages.observation import Observation
from sunsurge.store.embedded import open_writer
from tests.studies.resource.records import SITE, clear, day_of, days_of, hour_of, station, write

HOURLY = (*SITE, "--label", "start", "--column", "ghi")


@pytest.fixture(scope="module")
def weather():
    """Forty days of hours in which humidity tells the cloud."""
    sun = clear(station(3600, label="start"), 40)
    humidity = np.random.default_rng(0).uniform(20, 100, len(sun))
    return sun * (1 - 0.8 * (humidity / 100) ** 3), humidity


def test_the_bare_command_gives_all_that_the_record_allows(sunsurge, tmp_path):
    gti = clear(station(300), 8, pd.Timestamp("2021-03-28").date())
    gti *= np.where(day_of(gti) % 2, np.random.default_rng(0).uniform(0.4, 1.4, len(gti)), 1)
    file = write(tmp_path / "log.csv", gti)
    module = ("--module", "Canadian Solar Inc. CS6X-300M")
    done = sunsurge("resource", file, *SITE, *module, "--out", tmp_path / "out")
    assert done.status == 0, done.err
    text = " ".join(done.out.split())
    assert "4 clear, 4 partly cloudy, 0 overcast" in text
    assert "module of 300 W" in text
    written = {path.name for path in (tmp_path / "out").iterdir()}
    for name in ("daily", "hourly", "sampling", "clipping"):
        assert {f"{name}.csv", f"{name}.png"} <= written
    assert {"day_classes.png", "climate.png", "climate_by_day_class.csv", "fuses.csv"} <= written


def test_train_and_then_fill(sunsurge, tmp_path, weather):
    gti, humidity = weather
    day, noon = day_of(gti), abs(hour_of(gti) - 12) < 3
    lost = ((day == 5) & noon) | (day == 6) | (day == 7)
    file = write(tmp_path / "log.csv", gti.mask(lost), rh=np.where(day == 7, np.nan, humidity))
    done = sunsurge(
        "resource", "anfis", file, *HOURLY, "--inputs", "rh, clear_sky", "--out", tmp_path
    )
    assert done.status == 0, done.err
    rmse = pd.read_csv(tmp_path / "anfis_scores.csv", index_col="model")["rmse"]
    assert rmse["anfis"] < 5 < 50 < rmse["linear"] < rmse["hourly_means"]

    out = tmp_path / "filled"
    done = sunsurge(
        "resource", "fill", file, *HOURLY, "--model", tmp_path / "model.json", "--out", out
    )
    assert done.status == 0, done.err
    filled, truth = pd.read_csv(out / "daily_filled.csv"), gti.groupby(day).sum()
    assert filled["source"][4:9].tolist() == [
        "measured",
        "estimated",
        "estimated",
        "missing",
        "measured",
    ]
    truth[7] = np.nan
    np.testing.assert_allclose(filled["irradiation_wh_m2"], truth, rtol=0.01)
    assert {path.stem for path in out.iterdir()} == {"daily_filled"}

    minutes = write(tmp_path / "fast.csv", clear(station()), rh=np.full(1440, 50))
    done = sunsurge(
        "resource", "fill", minutes, *HOURLY, "--model", tmp_path / "model.json", "--out", out
    )
    assert (done.status, "same step" in done.err) == (2, True)


def test_the_search_never_sees_the_test_days(sunsurge, tmp_path, weather, no_plots):
    gti, humidity = weather
    results = []
    for name, scale in ("a", 1), ("b", np.where(day_of(gti) >= 31, 0.5, 1)):
        file = write(tmp_path / f"{name}.csv", gti * scale, relative_humidity=humidity)
        options = ("--search", "--test-from", "2021-04-01", "--out", tmp_path / name)
        assert sunsurge("resource", "anfis", file, *HOURLY, *options).status == 0
        results.append(
            [(tmp_path / name / f).read_text() for f in ("anfis_search.csv", "model.json")]
        )
    assert results[0] == results[1]
    assert "relative_humidity" in results[0][1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("anfis", "--inputs", "a,b,c,d,e,f,g,h"), "6,561 rules"),
        (("anfis", "--inputs", "sunshine"), "sunshine"),
        (("anfis", "--inputs", ","), "names nothing"),
        (("anfis", "--inputs", "rain,hour"), "Leave it out"),
        (("anfis", "--hours", "19-7"), "such as 7-19"),
        (("anfis", "--sets", "1"), "2 to 9 sets"),
        (("anfis", "--test-from", "2030-01-01"), "2021-03-01 to 2021-03-12"),
        (("compare",), "either --against"),
        (("--module", "no such module"), "CEC list"),
    ],
)
def test_mistakes_are_named(sunsurge, tmp_path, weather, arguments, words):
    file = write(tmp_path / "log.csv", weather[0].iloc[:288], rain=np.zeros(288))
    done = sunsurge("resource", *arguments, file, *HOURLY, "--out", tmp_path)
    assert done.status == 2
    assert words in done.err


def test_compare_files_in_other_zones_and_labels(sunsurge, tmp_path, weather):
    gti = weather[0].iloc[:240]
    ours, theirs = write(tmp_path / "a.csv", gti), tmp_path / "b.csv"
    local_ends = pd.to_datetime(gti.index, unit="ms") + pd.Timedelta(hours=1 + 2)
    pd.DataFrame({"time": local_ends, "ghi": gti.to_numpy() * 0.9}).to_csv(theirs, index=False)
    command = ("resource", "compare", ours, *HOURLY, "--out", tmp_path, "--against", theirs)
    assert "--other.lat" in sunsurge(*command).err
    other = ("--other.lat", 0, "--other.lon", 0, "--other.tz", "UTC+2", "--other.label", "end")
    assert sunsurge(*command, *other).status == 0
    scores = pd.read_csv(tmp_path / "comparison.csv")
    assert scores["mape"].tolist() == pytest.approx([10, 10], abs=0.01)
    assert (scores["mbe"] < 0).all()


@pytest.mark.parametrize(
    ("style", "encoding"),
    [({}, "utf-8"), ({"sep": ";", "decimal": ","}, "utf-16"), ({"lineterminator": "\r"}, "cp1252")],
)
def test_refit_prints_a_config_table(sunsurge, tmp_path, style, encoding):
    dimension, path = np.arange(100, 160) / 100, tmp_path / "daily.csv"
    labels = np.where(dimension <= 1.4, "clear", "Partly cloudy")
    days = pd.DataFrame({"kt": 0.7, "fractal_dimension": dimension, "day_class": labels})
    days.loc[3, "day_class"] = None
    days.to_csv(path, encoding=encoding, **style)
    printed = sunsurge("resource", "refit", path).out
    assert msgspec.convert(tomllib.loads(printed)["days"], DayClasses).clear_dimension == 1.4
    assert "Of 59 days, these give 59" in printed

    days.loc[3, "day_class"] = "sunny"
    days.to_csv(path, encoding=encoding, **style)
    assert "line 5: 'sunny' is not a class" in sunsurge("resource", "refit", path).err


def archive_of(folder, site, gti, **extra):
    with open_writer(folder, Network(stations=(site,))) as archive:
        for day in days_of(site, gti, **extra):
            observation = Observation(
                station=site.id, sensor="gti", date=day.date, samples=day.live
            )
            archive.finish(archive.add_observation(observation))
    return folder


def test_an_archive_gives_what_its_files_give(sunsurge, tmp_path, weather, no_plots):
    gti, air = weather[0].iloc[:480].round(3), (40 - weather[1][:480] / 4).round(3)
    file = write(tmp_path / "log.csv", gti, temp_air=air)
    archive = archive_of(tmp_path / "archive", station(3600, label="start"), gti, temp_air=air)
    for name, source in ("a", (file, *HOURLY)), ("b", (archive,)):
        out = tmp_path / name
        for command in (), ("anfis",), ("fill", "--model", out / "model.json"):
            done = sunsurge("resource", *command, *source, "--out", out)
            assert done.status == 0, done.err
    for name in ("daily", "hourly", "sustained", "anfis_scores", "daily_filled"):
        tables = (pd.read_csv(tmp_path / folder / f"{name}.csv") for folder in "ab")
        pd.testing.assert_frame_equal(*tables)
    done = sunsurge("resource", "anfis", archive, "--inputs", "wind_speed", "--out", tmp_path)
    assert "An archive has no 'wind_speed'" in done.err


def test_simulated_readings_are_marked(sunsurge, tmp_path, no_plots):
    site = msgspec.structs.replace(station(600), sources=(Simulator(),))
    done = sunsurge("resource", archive_of(tmp_path / "a", site, clear(site)), "--out", tmp_path)
    assert "Days (simulated readings)" in done.out
    assert pd.read_csv(tmp_path / "daily.csv")["simulated"].all()
