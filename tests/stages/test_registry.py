"""What the stages declare is what they do, and a mistake in a declaration is named."""

import numpy as np
import pytest

from sunsurge.config.analysis import Analysis
from sunsurge.config.site import Sensor, Station
from sunsurge.core import channels
from sunsurge.core.channels import APE, AUXILIARY, CHANNELS, FUSE_LOAD, RISK, TEMP_AIR
from sunsurge.core.times import MINUTE
from sunsurge.messages.frame import Frame, Spectra
from sunsurge.messages.observation import SAMPLE_COLUMNS, Observation
from sunsurge.pipeline.batch import analyze
from sunsurge.pipeline.live import Pipeline
from sunsurge.stages.registry import STAGES, create_stages, extra_columns
from sunsurge.stages.risk.stage import RiskStage
from tests.detection.records import NOON, clear_days, frame, lima
from tests.pipeline.test_live import PLANT, WAVELENGTH

SENSORS = (Sensor(id="gti", step=60), Sensor(id="eko", step=60, kind="spectral", reference="gti"))
STATION = Station(id="lima", latitude=-12, longitude=-77, altitude=0, sensors=SENSORS, plant=PLANT)


def test_the_declared_columns_are_those_that_a_reading_gets_and_each_has_a_type():
    reading = Frame(
        station="lima",
        time=np.zeros(1, np.int64),
        values={"gti": np.zeros(1), TEMP_AIR: np.zeros(1)},
        spectra={"eko": Spectra(WAVELENGTH, np.zeros(len(WAVELENGTH)))},
    )
    messages = Pipeline(STATION, Analysis()).step(reading)
    observations = [message for message in messages if isinstance(message, Observation)]
    found = {name for observation in observations for name in observation.samples.extra}
    assert extra_columns(STATION, Analysis()) == tuple(sorted(found))
    assert found.union(SAMPLE_COLUMNS) - CHANNELS.keys() == {"time"}


@pytest.mark.parametrize(
    ("declared", "reason"),
    [
        ({"reads": (FUSE_LOAD,)}, "reads fuse_load, which nothing before it writes"),
        ({"reads": (APE,)}, "reads ape, which nothing before it writes for the sensor gti"),
        ({"writes": ("luck",)}, "writes luck, which is not in CHANNELS"),
        ({"writes": (TEMP_AIR,)}, "writes temp_air, which gti already has"),
    ],
)
def test_a_wrong_declaration_is_named(monkeypatch, declared, reason):
    monkeypatch.setitem(STAGES, "risk", type("Wrong", (RiskStage,), declared))
    with pytest.raises(TypeError, match=f"the stage risk {reason}"):
        Pipeline(STATION, Analysis())


def test_a_stage_may_read_what_an_earlier_one_writes(monkeypatch):
    later = type("Later", (RiskStage,), {"reads": (RISK, FUSE_LOAD), "writes": ()})
    monkeypatch.setitem(STAGES, "later", later)
    assert "later" in create_stages(STATION, Analysis())


def test_one_more_auxiliary_channel_is_held_saved_and_finished_like_air_temperature(monkeypatch):
    monkeypatch.setitem(AUXILIARY, "wind", channels.Auxiliary((-1, 100), 2 * MINUTE, "wind_age"))
    (station,) = (network := lima()).stations
    time, poa = clear_days(network)
    wind = np.full(len(time), np.nan)
    wind[NOON] = 4
    whole = frame(time, poa, wind=wind)

    before, after = Pipeline(station, Analysis()), Pipeline(station, Analysis())
    before.check(whole)
    before.step(whole.take(slice(NOON + 1)))
    after.restore(before.save())
    live = after.step(whole.take(slice(NOON + 1, NOON + 4)))[-1].samples
    np.testing.assert_equal(live.extra["wind"], [4, 4, np.nan])

    (day,) = analyze(station, Analysis(), [whole])
    assert tuple(sorted(day.samples.extra)) == (RISK, "wind")
    assert np.nansum(day.samples.extra["wind"]) == 12
