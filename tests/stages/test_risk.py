import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from sunsurge.config.analysis import Analysis, Risk
from sunsurge.config.network import Network
from sunsurge.config.site import Sensor
from sunsurge.core.times import HOUR, MINUTE
from sunsurge.detection.detector import Detected
from sunsurge.messages.alarm import Alarm
from sunsurge.messages.observation import Observation, Quality
from sunsurge.pipeline.batch import analyze
from sunsurge.pipeline.live import Pipeline
from sunsurge.simulation.instruments import simulate
from sunsurge.stages.registry import create_stages
from sunsurge.stages.risk.model import load_model
from sunsurge.stages.risk.stage import RiskStage
from sunsurge.studies.risk import hindcast
from tests.io.satellite.scenes import LIMA, NOON


@functools.cache
def record(step):
    """A simulated day with a gap and some flagged samples."""
    station = replace(LIMA, sensors=(Sensor(id="gti", step=step),))
    network = Network(stations=(station,), risk=Risk(warn_above=0.3))
    (frame,) = simulate(station, NOON - 8 * HOUR, NOON + 8 * HOUR, 1)
    frame.values["gti"][np.abs(frame.time - NOON - HOUR) < 6 * MINUTE] = np.nan
    (day,) = analyze(
        network.stations[0], network.analysis, [frame.take(np.abs(frame.time - NOON) > 8 * MINUTE)]
    )
    return network, day


def run(step, cuts=(), restart=False, rows=slice(None)):
    network, day = record(step)
    samples = replace(day.live.take(rows), extra={})
    stage, column, alarms = RiskStage(day.station, network.analysis), [], []
    for part in np.split(np.arange(len(samples)), cuts):
        if len(part):
            piece = samples.take(part)
            observation = Observation(station="lima", sensor="gti", date=day.date, samples=piece)
            output = stage.step(Detected(observation, day.curve, last=part[-1] == len(samples) - 1))
            alarms += output.messages
            column.append(output.columns["risk"])
        if restart:
            saved, stage = stage.save(), RiskStage(day.station, network.analysis)
            stage.restore(saved)
            assert len(saved) < 1500
    return np.concatenate(column), alarms


@settings(max_examples=25)
@given(st.sampled_from([7, 40, 60, 300]), st.lists(st.floats(0, 1), max_size=30), st.booleans())
def test_frames_and_restarts_change_nothing(step, shares, restart):
    whole, alarms = run(step)
    starts = (np.array(shares) * len(whole)).astype(int)
    cut, cut_alarms = run(step, np.unique([starts, starts + 1, starts + 2]), restart)
    np.testing.assert_array_equal(cut, whole)
    assert cut_alarms == alarms


def test_one_sample_at_a_time_gives_the_same_so_it_is_causal():
    whole, alarms = run(20)
    single, single_alarms = run(20, np.arange(len(whole)))
    np.testing.assert_array_equal(single, whole)
    assert single_alarms == alarms


def test_the_column_holds_what_the_command_writes():
    network, day = record(7)
    column, past = run(7)[0], hindcast(day, network.detection)
    np.testing.assert_array_equal(column[past.ticks.sample], load_model(None, 7).at(past.ticks))
    np.testing.assert_array_equal(column[past.ticks.sample[1:] - 1], column[past.ticks.sample[:-1]])


def test_it_is_nil_at_night_unknown_without_good_samples_and_high_among_events():
    network, day = record(60)
    column, past = run(60)[0], hindcast(day, network.detection)
    assert not column[day.live.poa < 300].any()
    np.testing.assert_array_equal(np.isnan(column), day.live.quality != Quality.GOOD)
    assert np.nanmean(column[past.event_before]) > 3 * np.nanmean(column[~past.event_before])


def test_a_warning_fires_at_the_threshold_and_is_always_resolved():
    _, day = record(60)
    column, alarms = run(60)
    at = dict(zip(day.live.time.tolist(), column, strict=True))
    assert len(alarms) >= 2
    for firing, resolved in zip(alarms[::2], alarms[1::2], strict=True):
        assert (firing.rule, firing.state, resolved.state) == (
            "overirradiance_risk",
            "firing",
            "resolved",
        )
        assert firing.id == resolved.id
        assert resolved.value >= firing.value == at[firing.time] >= 0.3
        assert not at[resolved.time] >= 0.15
    cut_short = run(60, rows=day.live.time <= alarms[0].time)[1]
    assert [alarm.state for alarm in cut_short] == ["firing", "resolved"]


@pytest.mark.parametrize(("threshold", "warns"), [(None, False), (0.3, True)])
def test_the_pipeline_warns_only_when_asked(threshold, warns):
    pipeline = Pipeline(LIMA, Analysis(risk=Risk(warn_above=threshold)))
    (frame,) = simulate(LIMA, NOON - HOUR, NOON + HOUR, 1)
    rules = {message.rule for message in pipeline.step(frame) if isinstance(message, Alarm)}
    assert ("overirradiance_risk" in rules) == warns


@pytest.mark.parametrize(
    "sensor",
    [{"step": 3600}, {"step": 1, "plane": "direct-normal"}, {"step": 60, "statistic": "max"}],
)
def test_some_sensors_have_no_forecast(sensor):
    station = replace(LIMA, sensors=(Sensor(id="gti", **sensor),))
    assert "risk" not in create_stages(station, Analysis())
