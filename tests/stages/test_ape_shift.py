import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sunsurge.config.analysis import Analysis, Detection
from sunsurge.config.network import Network
from sunsurge.config.site import Sensor
from sunsurge.messages.detection import Event
from sunsurge.pipeline.batch import analyze
from sunsurge.stages.registry import create_stages
from tests.studies.spectra.simulated import EKO, planted, station_of, through_pipeline

LIMA = station_of(EKO)
FRAMES = list(planted(LIMA, 3, red_mev=8, blue_mev=17))


@functools.cache
def live_shifts(criterion, rows=1000, restart=False):
    network = Network(stations=(LIMA,), detection=Detection(criterion=criterion))
    messages = through_pipeline(network, FRAMES, rows, restart)
    return {
        (message.id, message.state): message.ape_shift
        for message in messages
        if isinstance(message, Event)
    }


def test_live_and_final_events_carry_the_planted_shift():
    days = analyze(LIMA, Analysis(), FRAMES)
    final = [event.ape_shift for day in days for event in day.events]
    live = list(live_shifts("thesis").values())
    for shifts in (live, final):
        known = [shift for shift in shifts if shift is not None]
        assert len(known) >= 0.8 * len(shifts) > 5
        assert np.mean(known) == pytest.approx(-0.008, abs=0.0015)


@settings(max_examples=8)
@given(st.sampled_from(["thesis", "mol", "above-1000"]), st.integers(1, 40), st.booleans())
def test_the_live_shift_depends_on_neither_cutting_nor_restarts(criterion, rows, restart):
    assert live_shifts(criterion, rows, restart) == live_shifts(criterion)


def test_with_no_clear_sky_there_is_no_shift():
    (frame,) = planted(LIMA, 1, at_noon=True)
    (day,) = analyze(LIMA, Analysis(), [frame.take(slice(141, 159))])
    assert {event.ape_shift for event in day.events} == {None}


def test_a_plain_station_gets_no_stage():
    station = station_of(Sensor(id="ghi", step=1))
    assert not {"ape_shift", "soiling"} & create_stages(station, Analysis()).keys()
