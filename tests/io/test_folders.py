"""Several files as one record."""

import gzip
from pathlib import Path

import pytest

from sunsurge.config.site import Sensor, Station
from sunsurge.core.errors import InputError
from sunsurge.io.recording import read_recording
from sunsurge.io.site import SiteOptions
from sunsurge.io.table import read_table
from tests.io import samples
from tests.io.reading import listed, read_paths, utc

SITE = {"lat": -12.07, "lon": -77.08, "tz": "UTC"}
HEADER, *ROWS = samples.CSV.splitlines(keepends=True)


def save(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(gzip.compress(text.encode()) if path.suffix == ".gz" else text.encode())
    return path


@pytest.fixture
def folder(tmp_path):
    save(tmp_path / "a.csv", HEADER + "".join(ROWS[2:]))
    save(tmp_path / "old" / "b.csv.gz", HEADER + "".join(ROWS[:3]))
    save(tmp_path / "notes.txt", "Cleaned the dome.")
    save(tmp_path / ".hidden", HEADER + "2024-01-01 00:00,1,1")
    return tmp_path


def test_a_folder_is_merged_and_what_is_passed_over_is_said(folder):
    got = read_paths(folder, **SITE)
    assert (got.time, got.values) == (utc("2024-03-15 17:00", 4), samples.VALUES)
    passed_over, repeated = got.warnings
    assert passed_over.startswith(f"Passed over 1 file. {folder / 'notes.txt'}")
    assert repeated.endswith(f"came twice, at line 4 of {folder / 'old' / 'b.csv.gz'}.")


def test_a_pattern(folder):
    assert read_paths(folder / "**" / "*.csv*", **SITE).values == samples.VALUES
    with pytest.raises(InputError, match=r"no file .*\*\.dat"):
        read_paths(folder / "*.dat", **SITE)


def test_a_named_file_of_no_use_stops_the_run(folder):
    other = save(folder / "wind.csv", samples.CSV.replace("ghi", "wind speed"))
    with pytest.raises(InputError, match=r"wind\.csv: It has none of the station's columns"):
        read_paths(folder / "a.csv", other, **SITE)


def test_daily_files_settle_each_other_s_order_of_dates(tmp_path):
    for day in (1, 2):
        save(tmp_path / f"{day}.csv", f"time,ghi\n0{day}/03/2024 12:00,1\n")
    assert read_paths(tmp_path, **SITE).time == utc("2024-03-01 12:00", 2, "24h")


def test_each_file_has_its_own_unit(tmp_path):
    save(tmp_path / "a.csv", "time,ghi (W/m2)\n2024-03-15 17:00,900\n")
    save(tmp_path / "b.csv", "time,ghi (kW/m2)\n2024-03-15 17:01,0.9\n")
    assert read_paths(tmp_path, **SITE).values == [900, 900]


def test_two_places_are_not_one_station(tmp_path):
    save(tmp_path / "a.dat", samples.SURFRAD)
    save(tmp_path / "b.dat", samples.SURFRAD.replace("40.05", "34.25"))
    with pytest.raises(InputError, match="from different places"):
        read_paths(tmp_path)


def test_a_station_s_sensors_come_from_different_files(folder):
    save(folder / "eko.csv", samples.eko())
    sensors = [Sensor(id="flat", step=60, column="ghi"), Sensor(id="eko", step=60, kind="spectral")]
    sensors.append(Sensor(id="spare", step=60))
    station = Station(id="s", latitude=0, longitude=0, timezone="UTC", sensors=tuple(sensors))
    recording = read_recording([folder], station)
    rows = {(*frame.values, *frame.spectra): len(frame) for frame in recording.frames()}
    assert rows == {("flat", "temp_air"): 4, ("eko",): 2}
    assert "No file has the columns of these sensors: 'spare'." in recording.warnings


def test_hourly_spectra_keep_their_values_and_share_their_description(tmp_path):
    for hour in (15, 16, 17):
        text = samples.eko().replace("17:0", f"{hour}:0").replace(",1250.00", f",{hour}00.00")
        save(tmp_path / f"{hour}.csv", text)
    recording = read_recording([tmp_path], SiteOptions(**SITE))
    levels = [row[0] for f in recording.frames() for row in f.spectra["spectrum"].values]
    assert levels == pytest.approx([1, 1.5, 1, 1.6, 1, 1.7])
    assert len({id(file.layout.columns) for file in recording.files}) == 1


def test_a_table_gives_columns_by_their_meaning(tmp_path):
    path = Path(tmp_path, "inmet.csv")
    path.write_bytes(samples.INMET)
    table = read_table([path], SiteOptions(), ["irradiance"], ["temp_air", "wind_speed"])
    assert {name: listed(values) for name, values in table.columns.items()} == {
        "irradiance": [800, 1000.5, None, None],
        "temp_air": [21.5, 22, 0.5, 23],
    }
    assert table.middle.tolist() == utc("2024-03-15 13:30", 4, "1h")
