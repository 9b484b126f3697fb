"""Wherever a processor crashes, and however late a paused one writes, the results are the same."""

import contextlib
import functools
import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from sunsurge.core.errors import InputError
from sunsurge.core.times import DAY, HOUR, day_start
from sunsurge.detection.merge import merge
from sunsurge.messages.observation import Observation
from sunsurge.messages.wire import decode, encode, pack
from sunsurge.simulation.instruments import simulate
from sunsurge_services.processor.checkpoint import MARKER_KEY, recover
from tests.detection.records import DATE, lima
from tests.processor.memory import CrashError, Log, Worker

LIMA = replace(lima().stations[0], altitude=4000)
NETWORK = replace(lima(), stations=(LIMA, replace(LIMA, id="cusco", longitude=-72)))


@functools.cache
def frames():
    start = day_start(DATE, LIMA.longitude) + 9 * HOUR
    parts = [
        part
        for station in NETWORK.stations
        for frame in simulate(station, start, start + DAY + 6 * HOUR, seed=1)
        for part in frame.split(4000)
    ]
    return sorted(parts, key=lambda part: part.time[0])


def readings():
    log = Log()
    for frame in frames():
        log.append("readings", frame.station, encode(frame))
    return log


def results(log):
    """What a sink keeps, which takes no notice of repeats."""
    kept = {topic: set(log.values(topic)) for topic in ("events", "alarms", "fits", "rejects")}
    observations = [decode(value, Observation) for value in log.values("observations")]
    assert not any(observation.late for observation in observations)
    observations.sort(key=(day := lambda observation: (observation.station, observation.date)))
    return kept | {
        key: encode(merge([*parts])) for key, parts in itertools.groupby(observations, day)
    }


def finish(log):
    worker = Worker(NETWORK, log)
    while worker.take(100):
        pass
    return results(log)


@pytest.fixture(scope="module")
def undisturbed():
    kept = finish(readings())
    assert all(kept[topic] for topic in ("events", "alarms", "fits"))
    return kept


crashes = st.tuples(
    st.integers(1, 24), st.sets(st.sampled_from(["state", "observations", "events", "alarms"]))
)


@settings(max_examples=25)
@given(st.lists(crashes, min_size=1, max_size=3), st.integers(1, 5), st.integers(1, 3))
def test_crashes_change_nothing(undisturbed, plan, batch, checkpoint_every):
    log = readings()
    for crash_at, lucky in plan:
        worker, turns = Worker(NETWORK, log, crash_at, lucky), itertools.count(1)
        with contextlib.suppress(CrashError):
            while worker.take(batch, checkpoint=next(turns) % checkpoint_every == 0):
                pass
    assert finish(log) == undisturbed


@settings(max_examples=25)
@given(st.integers(0, 8), st.integers(2, 12), st.integers(1, 4), st.sampled_from([3, 4, None]))
def test_a_processor_that_wakes_up_late_spoils_nothing(undisturbed, before, ahead, late, crash_at):
    log = readings()
    Worker(NETWORK, log).take(before)
    sleeper = Worker(NETWORK, log, crash_at, lucky={"state"} if crash_at == 3 else ())
    successor = Worker(NETWORK, log)
    successor.take(ahead)
    with contextlib.suppress(CrashError):
        sleeper.take(late)
    # This reading is of one station, so the other's record stays as the sleeper left it.
    successor.take(1)
    assert finish(log) == undisturbed


def test_a_station_whose_state_is_damaged_starts_afresh_and_alone(undisturbed, caplog):
    log = readings()
    Worker(NETWORK, log).take(8)
    log.append("state", "cusco", b"\x00 not a record")
    kept = finish(log)
    assert "cusco is unreadable" in caplog.text
    assert all(kept[key] == value for key, value in undisturbed.items() if key[0] == "lima")


def test_state_from_a_newer_release_is_refused():
    with pytest.raises(InputError, match="newer sunsurge"):
        recover({MARKER_KEY: pack({"v": 2})})
