import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sunsurge.core.times import solar_date
from sunsurge.messages.alarm import Alarm
from sunsurge.pipeline.batch import analyze
from sunsurge.studies.instruments.study import InstrumentStudy
from tests.instruments.simulated import FIRST, network_of, readings
from tests.spectrum.simulated import through_pipeline

NETWORK = network_of(step=600, reference_step=300)
DUSTY = 0.93 * np.r_[np.ones(6), np.linspace(0.99, 0.92, 8), np.ones(3)]
"""A steady error of calibration, then eight days of dust, then a cleaning."""
FRAMES = list(readings(NETWORK, DUSTY, cloudy=False))


def notices(network, frames, rows=1000, restart=False):
    messages = through_pipeline(network, frames, rows, restart)
    return [each for each in messages if isinstance(each, Alarm) and each.rule == "soiling"]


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
    study = InstrumentStudy(NETWORK)
    for day in analyze(NETWORK.stations[0], NETWORK.analysis, FRAMES):
        study.add(day)
    section = study.section()
    first = section.tables["instruments_daily"].query("soiled == 1").iloc[0]
    assert first.loss_percent == pytest.approx(100 * undisturbed()[0].value)
    assert "Soiling notice" in section.findings[0]


def test_the_calibration_quoted_is_not_of_a_soiled_day():
    study = InstrumentStudy(NETWORK)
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
    assert [each.state for each in notices(NETWORK, FRAMES[:4] + FRAMES[5:])] == [
        "firing",
        "resolved",
    ]


def test_broken_cloud_seen_at_different_steps_raises_none():
    network = network_of(step=300, reference_step=20)
    assert notices(network, readings(network, np.full(90, 0.95), ahead_s=3), rows=5000) == []
