import re

import numpy as np
import pandas as pd
import pytest

from sunsurge.config.loading import load_config
from tests.io import samples
from tests.io.reading import read_paths
from tests.io.samples import EVERY, VALUES

FILLED = {"latitude": "-12.07", "longitude": "-77.08", "timezone": '"UTC"'}


@pytest.fixture
def inspect(sunsurge, tmp_path):
    """What is printed. It is also saved as a config, with its blanks filled in."""

    def run(content, *options):
        (tmp_path / "log").write_bytes(content.encode() if isinstance(content, str) else content)
        status, out, err = sunsurge("inspect", tmp_path / "log", *options)
        assert status == 0, err
        config = re.sub(r"(?m)^# (\w+) = +# fill in.*", lambda m: f"{m[1]} = {FILLED[m[1]]}", out)
        (tmp_path / "net.toml").write_text(config, encoding="utf-8")
        return out

    return run


def test_it_says_what_it_understood(inspect):
    out = inspect(samples.TOA5 + '"2024-03-15 17:30:00",11,0.5,600,40,23\n')
    for line in (
        "Format   Campbell TOA5",
        "Zone     not stated",
        "Span     2024-03-15T17:00:00 to 2024-03-15T17:30:00, 5 rows",
        "Step     60 s, stamped at the end",
        "Gaps     1, the longest 27 min from 2024-03-15T17:03:00",
        "Read     slrkw_avg: up to 1402 W/m2, 0 missing",
        "3  SlrkW_Avg [kW/m^2]: irradiance",
        "4  SlrW_Max [W/m^2]: irradiance, peak",
        "# timezone =   # fill in",
    ):
        assert line in out


@pytest.mark.parametrize("name", EVERY)
def test_the_config_reads_the_file_as_the_options_do(inspect, read, tmp_path, name):
    inspect(EVERY[name])
    (station,) = load_config(tmp_path / "net.toml").stations
    got, expected = read_paths(tmp_path / "log", station=station), read(EVERY[name])
    assert (got.sensor, got.time, got.warnings) == (expected.sensor, expected.time, [])
    np.testing.assert_equal(got.frame.values, expected.frame.values)


def test_the_config_keeps_the_options_and_finds_the_event(inspect, sunsurge, tmp_path):
    text = "t;signal\n" + "".join(f"01/02/2024 12:0{n};{v / 100}\n" for n, v in enumerate(VALUES))
    inspect(text, "--sensitivity=0.01", "--date-order=dmy", "--tz=America/Lima", "--tilt=10")
    config = ("--config", tmp_path / "net.toml", "--no-report")
    assert sunsurge("analyze", tmp_path / "log", *config, "--out", tmp_path).status == 0
    (event,) = pd.read_csv(tmp_path / "events.csv").query("kind == 'EOI'").itertuples()
    assert (event.peak_time, event.peak) == ("2024-02-01T17:02:00Z", 1402)


def test_other_sensors_are_offered_and_load(inspect, tmp_path):
    names = ["Global (tracker) [W/m2]", "Global (platform) [W/m2]", "POA"]
    inspect(f"time,{','.join(names)}\n2024-03-15 17:00,1,2,3\n2024-03-15 17:01,1,2,3\n")
    config = tmp_path / "net.toml"
    ours, _, others = config.read_text().partition("could be sensors:")
    config.write_text(ours + others.replace("\n# ", "\n"))
    assert [sensor.column for sensor in load_config(config).stations[0].sensors] == names


def test_a_file_s_text_stays_text_in_the_config(inspect, tmp_path):
    inspect(samples.TOA5.replace("Roof", 'a""\\\x1b[2J\x7f# [kafka]'))
    assert load_config(tmp_path / "net.toml").stations[0].name == 'a"\\\x1b[2J\x7f# [kafka]'
