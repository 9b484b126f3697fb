"""A site stage sees the same rows whatever the framing, the order of sensors and the restarts."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sunsurge.config.analysis import Analysis
from sunsurge.config.site import Sensor, Station
from sunsurge.core.channels import GTI, POA
from sunsurge.core.times import MINUTE, day_start
from sunsurge.messages.frame import Frame
from sunsurge.pipeline.live import Pipeline
from sunsurge.stages import registry
from sunsurge.stages.site import Limits, Series, SiteStage
from tests.detection.records import DATE

NAMES = ("a", "b", "c")
SENSORS = tuple(Sensor(id=name, step=60) for name in NAMES)
STATION = Station(id="lima", latitude=-12.07, longitude=-77.08, altitude=60, sensors=SENSORS)
START = day_start(DATE, STATION.longitude) - 30 * MINUTE
"""The records cross a solar midnight."""
END = Frame.end_of("lima")
SEEDS = st.integers(0, 2**32)


def run(frames, limits, restart=False):
    """Give the rows that a site stage saw, as (minute, a, b, c), and the size of each state."""
    rows, sizes = [], []

    class Recorder(SiteStage):
        reads = (GTI, POA)

        @classmethod
        def create(cls, station, analysis):
            return cls([NAMES], limits)

        def reduce(self, detected):
            samples = detected.observation.samples
            if not len(samples):
                return None
            return Series(samples.time, np.column_stack((samples.gti, samples.poa)))

        def combine(self, aligned):
            assert np.isnan(aligned.values[~aligned.present]).all()
            for row, time in enumerate(aligned.time.tolist()):
                seen = zip(aligned.values[:, row, 0], aligned.present[:, row], strict=True)
                values = [gti if present else None for gti, present in seen]
                rows.append(((time - START) // MINUTE, *values))
            rows.extend(["end"] * aligned.last)
            sizes.append(len(self.save_waiting()))
            return ()

        def save(self):
            return b""

        def restore(self, saved):
            pass

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(registry, "STAGES", {"recorder": Recorder})
        pipeline = Pipeline(STATION, Analysis())
        for frame in frames:
            pipeline.step(frame)
            if restart:
                saved, pipeline = pipeline.save(), Pipeline(STATION, Analysis())
                pipeline.restore(saved)
    return rows, sizes


def frame(minutes, *names):
    """Each reading is its minute, and a tenth more for each further sensor."""
    minutes = np.array(minutes)
    values = {name: minutes + NAMES.index(name) / 10 for name in names}
    return Frame(station="lima", time=START + minutes * MINUTE, values=values)


def joined(minutes_of):
    """The full outer join, worked out without an aligner."""
    return [
        (minute, *(minute + n / 10 if minute in own else None for n, own in enumerate(minutes_of)))
        for minute in sorted(set().union(*minutes_of))
    ]


def cut(whole, random):
    edges = sorted({0, len(whole), *random.integers(0, len(whole), random.integers(12)).tolist()})
    return [whole.take(slice(*pair)) for pair in itertools.pairwise(edges)]


@given(SEEDS, st.booleans(), st.booleans())
def test_framing_order_and_restarts_change_nothing(seed, partial, restart):
    random = np.random.default_rng(seed)
    minutes_of = [np.flatnonzero(random.random(60) < 0.8).tolist() for _ in NAMES]
    queues = [cut(frame(own, name), random) for own, name in zip(minutes_of, NAMES, strict=True)]
    order = random.permutation([number for number, queue in enumerate(queues) for _ in queue])
    frames = [queues[number].pop(0) for number in order]

    limits = Limits(max_rows=60, max_lag=60 * MINUTE, partial=partial)
    expected = [row for row in joined(minutes_of) if partial or None not in row]
    assert run([*frames, END], limits, restart)[0] == [*expected, "end"]


@settings(max_examples=25)
@given(SEEDS, st.sampled_from([Limits(5), Limits(1000, max_lag=5 * MINUTE)]), st.booleans())
def test_a_sensor_that_dies_and_returns_gives_the_same_in_any_framing(seed, limits, restart):
    random = np.random.default_rng(seed)
    spells = frame(range(20), *NAMES), frame(range(20, 70), "a", "c"), frame(range(70, 90), *NAMES)
    frames = [piece for spell in spells for piece in cut(spell, random)]
    expected = joined([range(90), [*range(20), *range(70, 90)], range(90)])
    assert run(frames, limits, restart)[0] == expected


@pytest.mark.parametrize("limits", [Limits(10), Limits(1000, max_lag=10 * MINUTE)])
def test_a_dead_sensor_holds_up_only_so_many_rows(limits):
    frames = [frame(range(first, first + 50), "a", "b") for first in range(0, 500, 50)]
    rows, sizes = run(frames, limits)
    assert rows == joined([range(490), range(490), ()])
    assert max(sizes) == min(sizes) < 1000


def test_rows_that_come_after_the_watermark_are_left_out():
    frames = [frame(range(30), "a", "b"), frame(range(30), "c")]
    rows, _ = run(frames, Limits(1000, max_lag=10 * MINUTE))
    assert rows == joined([range(30), range(30), range(20, 30)])


def test_a_row_waits_for_every_sensor_and_no_longer():
    assert run([frame([0, 1], "a", "b")], Limits(100))[0] == []
    assert run([frame([0, 1], "a", "b"), frame([0], "c")], Limits(100))[0] == [(0, 0, 0.1, 0.2)]


def test_complete_rows_can_still_form_after_a_record_has_ended():
    frames = [frame([0], "a", "b"), END, frame([0], "c")]
    assert run(frames, Limits(100, partial=False))[0] == ["end", (0, 0, 0.1, 0.2)]
