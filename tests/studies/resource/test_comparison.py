import numpy as np
import pandas as pd
import pytest

from sunsurge.core.errors import InputError
from sunsurge.core.times import DAY, HOUR, MINUTE
from sunsurge.studies.resource.comparison import Record, compare
from tests.studies.resource.records import clear, day_of, days_of, hour_of, station


@pytest.fixture(scope="module")
def sky():
    """Six days of minute means, stamped at their start, under slowly changing cloud."""
    gti = clear(station(label="start"), 6)
    knots = np.random.default_rng(0).uniform(0.3, 1, 6 * 24)
    return gti * np.interp(np.arange(len(gti)) / 60, np.arange(len(knots)), knots)


def logged(sky, step, label, offset=0, **site):
    """What a logger with another step, label and phase records of that sky."""
    length = step * 1000
    starts = (sky.index.to_numpy() - offset) // length * length + offset
    means = sky.groupby(starts + {"start": 0, "instant": length // 2, "end": length}[label]).mean()
    return Record.of(days_of(station(step, label=label, **site), means))


def scores(section):
    return section.tables["comparison"].set_index("scale")


@pytest.mark.parametrize(
    "other", [(300, "end"), (3600, "start"), (3600, "end"), (3600, "instant", 40 * MINUTE)]
)
def test_steps_and_labels_are_aligned(sky, other):
    section = compare(logged(sky, 60, "start"), logged(sky, *other), "other")
    assert scores(section)["rmse"]["hourly"] < 0.01
    assert scores(section)["n"]["hourly"] >= 6 * 11
    assert scores(section)["mape"]["daily"] < 0.01
    assert section.findings[0].startswith("Hourly")


def test_a_daily_database_that_reads_high(sky):
    found = scores(compare(logged(sky, 60, "end"), logged(sky * 1.1, 86400, "start"), "other"))
    assert found.index.tolist() == ["daily"]
    assert found["mbe"]["daily"] == pytest.approx(0.1 * sky.sum() / 60 / 6, abs=0.2)
    assert (found["mape"]["daily"], found["r"]["daily"]) == pytest.approx((10, 1), abs=0.01)


def test_a_gap_drops_its_pairs_and_biases_nothing(sky):
    broken = sky[(day_of(sky) != 2) | (abs(hour_of(sky) - 12) > 1.5)]
    found = scores(compare(logged(broken, 60, "start"), logged(sky, 3600, "end"), "other"))
    assert found["n"]["daily"] == 5
    assert found["rmse"].max() < 0.2


@pytest.mark.parametrize("step", [60, 3600])
def test_a_wrong_clock_is_pointed_out(sky, step):
    late = pd.Series(sky.to_numpy(), sky.index + HOUR // 2)
    section = compare(logged(sky, 60, "start"), logged(late, step, "start"), "other")
    assert "moved 30 min earlier" in section.findings[0]


def test_another_plane_and_place_are_pointed_out(sky):
    other = logged(sky, 3600, "end", tilt=10, latitude=1.0)
    text = " ".join(compare(logged(sky, 3600, "end"), other, "other").findings)
    assert "planes differ" in text
    assert "111 km apart" in text


def test_records_of_different_times_are_refused(sky):
    later = pd.Series(sky.to_numpy(), sky.index + 10 * DAY)
    with pytest.raises(InputError, match=r"03-01T00:30Z to 2021-03-06.*03-11T00:30Z to 2021-03-16"):
        compare(logged(sky, 3600, "start"), logged(later, 3600, "start"), "other")
