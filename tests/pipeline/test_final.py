"""A reading older than its sensor's newest joins the day's final pass, and nothing else."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sunsurge.messages.detection import Event
from sunsurge.messages.observation import Observation, Quality
from sunsurge.pipeline.final import final_pass
from sunsurge.pipeline.live import Pipeline
from tests.detection.records import NOON, clear_days, days_of, frame, lima

NETWORK = lima()
STATION = NETWORK.stations[0]


def run(*frames):
    pipeline = Pipeline(STATION, NETWORK.analysis)
    messages = [message for one in frames for message in pipeline.step(one)]
    observations = [message for message in messages if isinstance(message, Observation)]
    live_events = [message for message in messages if isinstance(message, Event)]
    return final_pass(STATION, STATION.sensors[0], NETWORK.analysis, observations), live_events


@given(st.integers(0, 2**32))
def test_order_and_repeats_do_not_change_the_final_day(seed):
    random = np.random.default_rng(seed)
    time, poa = clear_days(NETWORK)
    gti = 1.06 * poa
    gti[NOON : NOON + 60] *= random.uniform(0.5, 1.4, 60)
    pieces = np.array_split(np.arange(1440), 12)
    order = [*random.permutation(12), *random.integers(0, 12, 3)]
    shuffled, _ = run(*(frame(time[pieces[n]], gti[pieces[n]]) for n in order))
    (expected,) = days_of(NETWORK, time, gti)
    assert (shuffled.day, shuffled.events) == (expected.day, expected.events)
    np.testing.assert_array_equal(shuffled.samples.k_star, expected.samples.k_star)


def test_a_late_peak_is_a_final_event_and_no_live_one():
    time, gti = clear_days(NETWORK)
    late = frame(time[NOON : NOON + 1], np.array([1500.0]))
    day, live_events = run(frame(np.delete(time, NOON), np.delete(gti, NOON)), late)
    assert (day.day.eoi_events, live_events) == (1, [])
    assert np.isnan(day.live.k_star[NOON])


def test_a_repeat_replaces_only_a_missing_value():
    time, gti = clear_days(NETWORK)
    gti[NOON] = np.nan
    day, _ = run(frame(time, gti), frame(time[NOON : NOON + 2], np.array([900.0, 901.0])))
    assert day.samples.gti[NOON : NOON + 2].tolist() == [900, gti[NOON + 1]]


def test_a_late_reading_from_inside_a_fault_is_not_trusted():
    time, gti = clear_days(NETWORK)
    gti[NOON - 10] = 5000
    late = frame(time[NOON : NOON + 1], np.array([1500.0]))
    day, _ = run(frame(np.delete(time, NOON), np.delete(gti, NOON)), late)
    assert (day.samples.quality[NOON], day.events) == (Quality.SUSPECT, [])
