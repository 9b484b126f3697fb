import functools
import itertools

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sunsurge.core.times import solar_date
from sunsurge.messages.alarm import Alarm
from sunsurge.messages.frame import Frame
from sunsurge.messages.wire import pack
from sunsurge.pipeline.batch import analyze
from sunsurge.pipeline.live import Pipeline
from sunsurge.stages.soiling import HourlySums, daily_ratio
from sunsurge.studies.instruments.study import InstrumentStudy
from tests.studies.instruments.simulated import FIRST, network_of, readings
from tests.studies.spectra.simulated import through_pipeline

NETWORK = network_of(step=600, reference_step=300)
DUSTY = 0.93 * np.r_[np.ones(6), np.linspace(0.99, 0.92, 8), np.ones(3)]
"""A steady error of calibration, then eight days of dust, then a cleaning."""
FRAMES = list(readings(NETWORK, DUSTY, cloudy=False))


def notices(network, frames, rows=1000, restart=False):
    messages = through_pipeline(network, frames, rows, restart)
    return [
        message for message in messages if isinstance(message, Alarm) and message.rule == "soiling"
    ]


@functools.cache
def undisturbed():
    return notices(NETWORK, FRAMES)


def test_dust_raises_a_notice_and_cleaning_ends_it():
    fired, resolved = undisturbed()
    assert (fired.state, resolved.state, fired.sensor) == ("firing", "resolved", "cell")
    assert fired.id == resolved.id
    assert 0.03 <= fired.value < 0.045
    assert resolved.value == pytest.approx(0.07, abs=0.005)
    assert (solar_date(resolved.time, -77.08) - FIRST).days == 16


def test_the_study_gives_the_same_notice():
    study = InstrumentStudy(NETWORK.analysis)
    for day in analyze(NETWORK.stations[0], NETWORK.analysis, FRAMES):
        study.add(day)
    section = study.section()
    first = section.tables["instruments_daily"].query("soiled == 1").iloc[0]
    assert first.loss_percent == pytest.approx(100 * undisturbed()[0].value)
    assert "Soiling notice" in section.findings[0]


def test_the_calibration_quoted_is_not_of_a_soiled_day():
    study = InstrumentStudy(NETWORK.analysis)
    for day in analyze(NETWORK.stations[0], NETWORK.analysis, FRAMES[:28]):
        study.add(day)
    section = study.section()
    clean = section.tables["instruments_daily"].query("soiled == 0")["date"].max()
    assert clean < section.tables["calibration"]["date"].max()
    assert f"On {clean}, the latest" in section.findings[0]


@settings(max_examples=6)
@given(st.randoms(use_true_random=False), st.sampled_from([17, 1000]), st.booleans())
def test_the_notice_depends_on_neither_order_nor_cutting_nor_restarts(random, rows, restart):
    queues = [FRAMES[0::2], FRAMES[1::2]]
    turns = random.sample([0, 1] * len(DUSTY), len(FRAMES))
    frames = [queues[turn].pop(0) for turn in turns]
    assert notices(NETWORK, frames, rows, restart) == undisturbed()


def test_sample_by_sample_gives_the_same_notice():
    assert notices(NETWORK, FRAMES, rows=1) == undisturbed()


def test_a_day_that_one_sensor_misses_is_skipped():
    assert [alarm.state for alarm in notices(NETWORK, FRAMES[:4] + FRAMES[5:])] == [
        "firing",
        "resolved",
    ]


def test_broken_cloud_seen_at_different_steps_raises_none():
    network = network_of(step=300, reference_step=20)
    assert notices(network, readings(network, np.full(90, 0.95), ahead_s=3), rows=5000) == []


def first_release_state(days_ahead):
    """The stage's state as the first release saved it, after 8 days of both sensors.

    The reference has gone on for `days_ahead` more, which wait for the cell's.
    """
    (station,) = NETWORK.stations

    def summed(frames):
        for day in analyze(station, NETWORK.analysis, frames):
            hours = HourlySums()
            hours.add(day.samples, day.sensor, day.curve.start)
            yield day, hours

    references, cells = (
        list(summed(FRAMES[0 : 2 * (8 + days_ahead) : 2])),
        list(summed(FRAMES[1:16:2])),
    )
    ratios = [
        daily_ratio(own.means(cell.sensor), other.means(reference.sensor))
        for (cell, own), (reference, other) in zip(cells[:-1], references, strict=False)
    ]
    waiting = [
        {"date": day.date, "means": hours.means(day.sensor), "time": following.samples.time.item(0)}
        for (day, hours), (following, _) in itertools.pairwise(references[7:])
    ]
    today = {
        day.sensor.id: {"date": day.date, "hours": hours, "newest": day.samples.time.item(-1)}
        for day, hours in (references[-1], cells[-1])
    }
    watch = {"waiting": [[], waiting], "drift": {"ratios": ratios, "soiled": False}}
    watch |= {"alarm": None, "worst": 0.0}
    return pack({"today": today, "watches": {"cell:pyranometer": watch}})


@pytest.mark.parametrize("days_ahead", [0, 7])
def test_the_first_releases_state_carries_over_with_its_waiting_days(days_ahead):
    (station,) = NETWORK.stations
    pipeline = Pipeline(station, NETWORK.analysis)
    saved = msgspec.msgpack.decode(pipeline.save())
    saved["stages"] = {"soiling": first_release_state(days_ahead)}
    pipeline.restore(msgspec.msgpack.encode(saved))
    pipeline.restore(pipeline.save())
    rest = [*FRAMES[17::2], *FRAMES[2 * (8 + days_ahead) :: 2], Frame.end_of("lima")]
    messages = [message for frame in rest for message in pipeline.step(frame)]
    found = [message for message in messages if getattr(message, "rule", None) == "soiling"]
    assert found == undisturbed()
