import numpy as np
import pytest

from sunsurge.messages.detection import Event
from sunsurge.messages.frame import Frame
from sunsurge.pipeline.live import Pipeline
from tests.detection.records import NOON, clear_days, days_of, frame, lima


def overcast_with(network, *values):
    time, poa = clear_days(network)
    gti = 0.4 * poa
    gti[NOON : NOON + len(values)] = values
    return time, gti, poa


def test_an_event_is_measured():
    network = lima()
    time, gti, poa = overcast_with(network, 1200, 1400, 1500, 1250)
    oi, eoi = days_of(network, time, gti)[0].events
    assert (oi.kind, oi.time, oi.end, oi.duration_s) == ("OI", time[NOON], time[NOON + 3], 240)
    assert (eoi.kind, eoi.time, eoi.duration_s) == ("EOI", time[NOON + 1], 120)
    assert (eoi.peak, eoi.peak_time) == (1500, time[NOON + 2])
    assert eoi.peak_k_star == pytest.approx(1500 / poa[NOON + 2])
    assert oi.excess_wh_m2 == pytest.approx((gti - poa)[NOON : NOON + 4].sum() / 60)
    assert eoi.id == "lima:gti:EOI:20240210T170900Z"


def test_the_thresholds_are_strict():
    network = lima()
    time, gti, _ = overcast_with(network, 1361.1, 500, 1361.11)
    assert [
        event.time for event in days_of(network, time, gti)[0].events if event.kind == "EOI"
    ] == [time[NOON + 2]]


def test_a_gap_ends_a_run():
    network = lima()
    time, gti, _ = overcast_with(network, 1400, 1401, 1402, 1403)
    (day,) = days_of(network, np.delete(time, NOON + 1), np.delete(gti, NOON + 1))
    assert [event.duration_s for event in day.events if event.kind == "EOI"] == [60, 120]


def test_an_event_is_announced_by_its_first_sample_and_closed_by_the_end_of_the_record():
    network = lima()
    time, gti, _ = overcast_with(network, 1400, 1450)
    pipeline = Pipeline(network.stations[0], network.analysis)

    def extreme(frame):
        events = [message for message in pipeline.step(frame) if isinstance(message, Event)]
        return [(event.state, event.peak) for event in events if event.kind == "EOI"]

    assert extreme(frame(time[: NOON + 1], gti[: NOON + 1])) == [("open", 1400)]
    assert extreme(frame(time[NOON + 1 : NOON + 2], gti[NOON + 1 : NOON + 2])) == []
    assert extreme(Frame.end_of("lima")) == [("closed", 1450)]


def test_a_peak_column_shows_an_eoi_and_makes_no_fit():
    network = lima(3600, statistic="max", label="end")
    time, gti = clear_days(network)
    gti[12] = 1500
    (day,) = days_of(network, time, gti)
    assert [(event.kind, event.peak_k_star, event.excess_wh_m2) for event in day.events] == [
        ("EOI", None, 0)
    ]
    assert day.day.fit.source == "poa"


@pytest.mark.parametrize(
    ("criterion", "rows"),
    [
        ("thesis", [(5, 6)]),
        ("above-1000", [(0, 0), (2, 6)]),
        ("clearness-0.8", [(5, 6)]),
        ("clearness-1", [(6, 6)]),
        ("mol", [(3, 6)]),
    ],
)
def test_each_published_criterion(criterion, rows):
    network = lima(detection={"criterion": criterion})
    time, gti, poa = overcast_with(network)
    gti[NOON : NOON + 7] = poa[NOON : NOON + 7] * [1.005, 0.5, 1.0, 1.005, 1.03, 1.15, 1.45]
    events = [event for event in days_of(network, time, gti)[0].events if event.kind == "OI"]
    assert [(event.time, event.end) for event in events] == [
        (time[NOON + first], time[NOON + last]) for first, last in rows
    ]
