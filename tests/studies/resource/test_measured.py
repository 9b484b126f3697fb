"""The resource study on measured records."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

TEMIXCO = ("--lat", 18.8525, "--lon", -99.2254, "--altitude", 1250, "--tz", "UTC-6")


@pytest.fixture
def study(sunsurge, tmp_path, no_plots):
    def run(*arguments):
        done = sunsurge("resource", *arguments, "--out", tmp_path / "out")
        assert done.status == 0, done.err
        return {path.stem: pd.read_csv(path) for path in (tmp_path / "out").glob("*.csv")}

    return run


def temixco(data, *years):
    return [data / f"temixco/{year}-RUOA_HR.csv" for year in years]


def test_classes_at_cachoeira(study, data):
    files = sorted(data.glob("cachoeira/2017-*.csv"))
    days = study(*files, "--lat", -22.69, "--lon", -45.006, "--altitude", 574)["daily"]
    days = days.set_index("date")
    assert days["day_class"]["2017-01-17"] == "overcast"
    assert days["day_class"]["2017-02-15"] == "clear"
    assert set(days["day_class"][days["eoi_events"] > 0]) == {"partly_cloudy", "overcast"}
    assert not days["complete"]["2017-02-25":"2017-02-26"].any()


@pytest.mark.parametrize(("column", "tilt"), [("Global CMP22", 0), ("POA 40-South CMP11", 40)])
def test_classes_at_golden_do_not_depend_on_the_plane(study, data, column, tilt):
    site = ("--lat", 39.742, "--lon", -105.18, "--altitude", 1829, "--tz", "UTC-7", "--tilt", tilt)
    column += " (vent/cor) [W/m^2]" if tilt == 0 else " [W/m^2]"
    days = study(data / "golden/nrel_data.csv", *site, "--column", column)["daily"]
    expected = ["partly_cloudy"] * 3 + ["overcast", "partly_cloudy"] + ["clear"] * 3
    assert days["day_class"].dropna().tolist() == expected


def check_against_scipy(tables, hours):
    """`hours` is the file as pandas reads it: Wh/m2 by the hour's start, in local time."""
    days = tables["daily"].assign(date=lambda table: pd.to_datetime(table["date"]))
    totals = days.set_index("date")["irradiation_wh_m2"].dropna()
    hours = hours.between_time("05:00", "18:00")
    by_date = hours.clip(lower=0).groupby(hours.index.normalize())
    plain = by_date.sum()[by_date.count() == 14]
    shared = plain.index.intersection(totals.index)
    assert len(shared) > 0.9 * len(plain) > 100
    assert np.quantile(abs(totals[shared] / plain[shared] - 1), 0.95) < 0.01

    for factor in ("month", "year"):
        groups = [group for _, group in totals.groupby(getattr(totals.index, factor))]
        test = tables["anova"].set_index("factor").loc[factor]
        expected = tuple(stats.f_oneway(*groups))
        assert (test["f"], test["p"]) == pytest.approx(expected, rel=1e-12, abs=0)
        assert (test["kruskal_h"], test["kruskal_p"]) == pytest.approx(
            tuple(stats.kruskal(*groups)), rel=1e-12, abs=0
        )
        means = tables[f"{factor}ly"]["mean_wh_m2"]
        assert means.tolist() == pytest.approx([group.mean() for group in groups], abs=0.06)
    (pair,) = tables["pairs"].query("factor == 'year'").itertuples()
    assert pair.p == pytest.approx(stats.ttest_ind(*groups).pvalue)


def test_statistics_at_temixco(study, data):
    files = temixco(data, 2022, 2023)
    rows = pd.concat(pd.read_csv(file, skiprows=[0, 2, 3], encoding="latin-1") for file in files)
    starts = pd.to_datetime(rows["TIMESTAMP"], dayfirst=True) - pd.Timedelta(hours=1)
    hours = pd.Series(rows["Rad_Avg"].to_numpy(float), pd.DatetimeIndex(starts))
    check_against_scipy(study(*files, *TEMIXCO, "--column", "Rad_Avg"), hours)


def test_statistics_at_bogota(study, data, tmp_path):
    packed = (data / "reference/RadiacionSolarBogota.csv.gz").read_bytes()
    header, *lines = gzip.decompress(packed).decode().splitlines(keepends=True)
    text = header + "".join(line for line in lines if "2014-01-01 01" < line < "2015-12-31 23")
    (file := tmp_path / "bogota.csv").write_text(text)
    hours = pd.read_csv(io.StringIO(text), index_col=0, parse_dates=True).iloc[:, 0]
    check_against_scipy(study(file, "--lat", 4.6, "--lon", -74.067, "--altitude", 2646), hours)


def test_temixcos_hours_above_the_solar_constant(study, data):
    years = study(*temixco(data, 2018, 2023), *TEMIXCO, "--column", "Rad_Max")["climate_by_year"]
    assert set(years["kind"]) == {"EOI"}
    hours = years.set_index("year")["total_s"] / 3600
    assert hours.to_dict() == {2018: 18, 2023: 15}


def test_anfis_at_temixco(study, data):
    tables = study(
        "anfis",
        *temixco(data, 2018, 2019, 2022, 2023),
        *(*TEMIXCO, "--column", "Rad_Avg", "--hours", "7-19", "--test-from", "2023-01-01"),
        *("--inputs", "RH_Avg,Temp_Avg,WSpeed_Avg,hour,day_of_year"),
    )
    rmse = tables["anfis_scores"].set_index("model")["rmse"]
    assert rmse["anfis"] <= 98.5
    assert rmse["hourly_means"] == pytest.approx(129.2, abs=0.1)
