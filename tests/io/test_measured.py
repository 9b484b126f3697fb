"""Every measured file, against pvlib's reader, or else against pandas told the file's layout."""

import numpy as np
import pandas as pd
import pytest
from pvlib import iotools

from sunsurge.core.errors import InputError
from sunsurge.io.recording import open_recording
from sunsurge.io.site import SiteOptions
from tests.io.reading import milliseconds, read_paths, warnings_of

ANYWHERE = {"lat": 0, "lon": 0}


def assert_same(got, expected, zone=None):
    """`expected` is a series by time, and `zone` that of its index if it has none."""
    expected = (expected.tz_localize(zone) if zone else expected).sort_index()
    assert got.time == milliseconds(expected.index)
    np.testing.assert_allclose(got.frame.values[got.sensor.id], expected.astype(float), rtol=1e-9)


def by_time(path, format="ISO8601", **more):
    table = pd.read_csv(path, index_col=0, encoding="latin-1", **more)
    return table.set_axis(pd.to_datetime(table.index, format=format))


@pytest.mark.parametrize("column", ["ghi", "dni", "dhi"])
@pytest.mark.parametrize(
    ("name", "reader"),
    [("surfrad-slv16001.dat", iotools.read_surfrad), ("abq19056.dat", iotools.read_solrad)],
)
def test_noaa(data, name, reader, column):
    got = read_paths(path := data / "networks" / name, column=column)
    table, station = reader(str(path))
    assert_same(got, table[column])
    assert got.place[:2] == (station["latitude"], -abs(station["longitude"]))


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("midc_20181014.txt", "Global PSP [W/m^2]"),
        ("midc_raw_20181018.txt", "Global Horiz (platform) [W/m^2]"),
        ("midc_raw_20181018.txt", "Direct Normal [W/m^2]"),
        ("midc_raw_short_header_20191115.txt", "Global Horizontal [W/m^2]"),
    ],
)
def test_midc(data, name, column):
    path = data / "networks" / name
    names = pd.read_csv(path, nrows=0).columns
    table = iotools.read_midc(path, raw_data="raw" in name, usecols=range(len(names)))
    assert_same(read_paths(path, column=column, **ANYWHERE), table[column].replace(-7999, np.nan))


@pytest.mark.parametrize(("ours", "pvlib_s"), [("ghi", "ghi_0"), ("dni_2011", "dni_1")])
def test_srml_keeps_the_stamps_that_pvlib_moves_to_the_start(data, ours, pvlib_s):
    got = read_paths(path := data / "networks/SRML-day-EUPO1801.txt", column=ours, **ANYWHERE)
    assert_same(got, iotools.read_srml(path)[pvlib_s].shift(freq="1min"))
    assert got.sensor.label == "end"


def test_pvgis(data):
    (csv,), (json,) = (data.glob(f"reference/pvgis_hourly*.{kind}") for kind in ("csv", "json"))
    parts = ["poa_direct", "poa_sky_diffuse", "poa_ground_diffuse"]
    assert_same(got := read_paths(csv), iotools.read_pvgis_hourly(csv)[0][parts].sum(axis=1))
    assert (got.place, got.sensor.tilt, got.sensor.azimuth) == ((45, 8, 250), 30, 180)
    assert_same(got := read_paths(json), iotools.read_pvgis_hourly(json)[0]["poa_global"])
    assert got.sensor.plane == "global-normal"

    year = data / "reference/tmy_45.000_8.000_2005_2023.csv"
    for column in ("ghi", "dni"):
        assert_same(read_paths(year, column=column), iotools.read_pvgis_tmy(year)[0][column])


@pytest.mark.parametrize("month", ["01", "02"])
def test_cachoeira_as_published_and_as_a_table(data, month):
    expected = by_time(path := data / f"cachoeira/2017-{month}.csv")
    for source in (path, data / f"cachoeira/CPA17{month}ED.csv.gz"):
        assert_same(got := read_paths(source, **ANYWHERE), expected.ghi)
        np.testing.assert_allclose(got.frame.values["temp_air"], expected.temp_air)


@pytest.mark.parametrize(
    ("name", "column", "tz", "zone"),
    [
        ("golden/nrel_data.csv", "POA 40-South CMP11 [W/m^2]", None, "Etc/GMT+7"),
        ("melpitz/ghi.csv", "s100", None, None),
        ("spectra/albuquerque-weather.csv", "dni", None, None),
        ("reference/RadiacionSolarBogota.csv.gz", "Value (Wh/m^2)", None, "Etc/GMT+5"),
        ("toa5/test_raw_DataTable2.txt.gz", "SWUpper", "UTC", "UTC"),
    ],
)
def test_tables_with_iso_times(data, name, column, tz, zone):
    more = {"skiprows": [0, 2, 3], "na_values": "NAN"} if "toa5" in name else {}
    expected = by_time(data / name, **more)[column]
    got = read_paths(data / name, column=column, tz=tz, **ANYWHERE)
    assert_same(got, expected[~expected.index.duplicated()], zone)


@pytest.mark.parametrize(
    ("name", "column", "order", "hours"),
    [
        ("toa5/MET_2015_11_11.dat", "Global_Wm2_Avg", "%m/%d", 7),
        ("toa5/Baseline6kW_2015_11_11.dat", "POAIrrad1_Avg", "%m/%d", 7),
        *((f"temixco/{year}-RUOA_HR.csv", "Rad_Avg", "%d/%m", 6) for year in (2019, 2022)),
        *((f"temixco/{year}-RUOA_HR.csv", "Rad_Max", "%d/%m", 6) for year in (2018, 2023)),
    ],
)
def test_toa5_saved_again(data, name, column, order, hours):
    table = by_time(data / name, f"{order}/%Y %H:%M", skiprows=[0, 2, 3], na_values=["Nan", "NAN"])
    got = read_paths(data / name, column=column, tz=f"UTC-{hours}", **ANYWHERE)
    assert_same(got, table[column], f"Etc/GMT+{hours}")
    assert got.sensor.label == "end"
    assert got.sensor.statistic == ("max" if column == "Rad_Max" else "mean")


def test_livermore_s_matlab_days(data):
    values = pd.read_csv(path := data / "livermore/livermore.csv", header=None)[1]
    values.index = pd.date_range("2014-05-18", periods=43_200, freq="2s")
    assert_same(read_paths(path, tz="UTC-8", **ANYWHERE), values, "Etc/GMT+8")


def test_kipp(data):
    path = data / "vendor/LOG251002-0917.csv"
    rows = [line.split(";") for line in path.read_text().splitlines() if line.startswith(".data;")]
    expected = pd.Series({pd.Timestamp(f"{row[1]} {row[2]}"): row[4] for row in rows})
    assert_same(got := read_paths(path, tz="UTC", **ANYWHERE), expected, "UTC")
    assert got.sensor.plane == "direct-normal"


def test_inmet(data):
    (path,) = data.glob("vendor/INMET*")
    table = pd.read_csv(path, sep=";", decimal=",", skiprows=8, encoding="latin-1")
    table.index = pd.to_datetime(table["Data"] + table["Hora UTC"], format="%Y/%m/%d%H%M UTC")
    assert_same(got := read_paths(path), table["RADIACAO GLOBAL (Kj/m²)"] / 3.6, "UTC")
    assert got.place == (-15.78944444, -47.92583332, 1160.96)


@pytest.mark.parametrize(("name", "zone"), [("hourly", "UTC"), ("daily", "Etc/GMT-5")])
def test_nasa_power(data, name, zone):
    table = pd.read_csv(path := data / f"reference/nasa_power_{name}.csv", skiprows=18)
    parts = {"year": table.YEAR, "month": table.MO, "day": table.DY, "hour": table.get("HR", 0)}
    expected = table.ALLSKY_SFC_SW_DWN.set_axis(pd.to_datetime(pd.DataFrame(parts)))
    assert_same(read_paths(path), expected.replace(-999, np.nan), zone)


def test_eko(data):
    got = read_paths(path := data / "spectra/2023100609.CSV", tz="UTC", **ANYWHERE)
    table = np.loadtxt(path, delimiter=",", skiprows=8, usecols=range(31))
    assert got.time == milliseconds(pd.date_range("2023-10-06 09:00", periods=30, freq="2min"))
    np.testing.assert_allclose(got.spectra.wavelength, table[:, 0])
    np.testing.assert_allclose(got.spectra.values, table[:, 1:].T / 1000, rtol=1e-6)


def test_albuquerque_s_spectra(data):
    got = read_paths(path := data / "spectra/albuquerque-gni.csv", **ANYWHERE)
    table = by_time(path)
    assert got.time == milliseconds(table.index)
    np.testing.assert_allclose(got.spectra.wavelength, table.columns.astype(float))
    np.testing.assert_allclose(got.spectra.values, table, rtol=1e-6)


@pytest.mark.parametrize("name", ["2018_with_label_row", "2026_no_label_row"])
def test_the_cut_wiser_files_lack_the_band(data, sunsurge, tmp_path, name):
    path = data / f"spectra/spectral_{name}.CSV"
    status, _, err = sunsurge(
        "analyze", path, "--lat=52", "--lon=13", "--tz=UTC", "--out", tmp_path
    )
    assert (status, "350-1050 nm" in err) == (2, True)


SITES = {
    "cachoeira/2017-01.csv": {"lat": -22.69, "lon": -45.006},
    "cachoeira/2017-02.csv": {"lat": -22.69, "lon": -45.006},
    "golden/nrel_data.csv": {"lat": 39.742, "lon": -105.18, "column": "poa", "tilt": 40},
    "livermore/livermore.csv": {"lat": 37.676, "lon": -121.703, "tz": "UTC-8"},
    "melpitz/ghi.csv": {"lat": 51.526, "lon": 12.929, "column": "s2"},
    "toa5/MET_*": {"lat": 35.054, "lon": -106.539, "tz": "UTC-7"},
    "toa5/Base*": {
        "lat": 35.054,
        "lon": -106.539,
        "tz": "UTC-7",
        "column": "POAIrrad1",
        "tilt": 35,
    },
    "toa5/test_raw*": {"lat": 55.6885, "lon": 12.5822, "tz": "UTC", "sensitivity": 1.334},
    "temixco/2018*": {"lat": 18.8525, "lon": -99.2254, "tz": "UTC-6", "column": "Rad_Max"},
    "networks/surfrad*": {},
    "networks/midc_20181014.txt": {"lat": 39.91, "lon": -105.23},
    "networks/SRML*": {"lat": 44.05, "lon": -123.07},
    "vendor/LOG*": {"lat": 46.81, "lon": 9.84, "tz": "UTC"},
    "vendor/INMET*": {},
    "reference/Radiacion*": {"lat": 4.6, "lon": -74.067},
    "reference/nasa_power_hourly.csv": {},
    "reference/nasa_power_daily.csv": {},
    "reference/tmy*": {},
    "spectra/2023100609.CSV": {"lat": 38.29, "lon": 21.79, "tz": "UTC"},
    "spectra/albuquerque-gni.csv": {"lat": 35.0546, "lon": -106.5401, "plane": "global-normal"},
}


def about_the_sun(data, name, **mistake):
    recording = open_recording([data / name], SiteOptions(**SITES[name] | mistake))
    return " ".join(warning for warning in warnings_of(recording) if "fit the sun" in warning)


@pytest.mark.parametrize("name", SITES)
def test_a_site_described_rightly_fits_the_sun(data, name):
    assert about_the_sun(data, name) == ""


@pytest.mark.parametrize(
    ("name", "mistake", "cause"),
    [
        ("cachoeira/2017-01.csv", {"lon": 45.006}, "longitude -45.006"),
        ("golden/nrel_data.csv", {"azimuth": 0}, "face the other way"),
        ("golden/nrel_data.csv", {"tilt": 0}, "tilted toward the equator, by more than 0"),
        ("cachoeira/2017-01.csv", {"lat": 22.69}, "latitude -22.69"),
        ("livermore/livermore.csv", {"tz": "UTC"}, "8 h behind the sun"),
        ("toa5/MET_*", {"tz": "UTC-6"}, "1 h behind the sun"),
        ("toa5/test_raw*", {"sensitivity": None}, "--sensitivity"),
        ("vendor/INMET*", {"unit": "W/m2"}, "--unit kJ/m2"),
    ],
)
def test_a_mistake_is_named(data, name, mistake, cause):
    assert cause in about_the_sun(data, name, **mistake)


def test_melpitz_s_list_of_sensors_is_no_record(data):
    with pytest.raises(InputError, match="No column holds a date"):
        read_paths(data / "melpitz/sensors.csv")
