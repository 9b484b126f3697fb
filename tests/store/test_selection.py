"""Paging, filters and the network's status."""

from typing import get_args

import pytest
from msgspec.structs import replace

from sunsurge.core.errors import InputError
from sunsurge.core.times import DAY, HOUR, iso
from sunsurge.messages.alarm import Alarm
from sunsurge.stages.alarms.rules import fire
from sunsurge.store.embedded import open_writer
from sunsurge.store.selection import EventOrder, Paging, Selection, choose_range, every_page
from sunsurge.store.status import read_status
from tests.store.archives import NOW


@pytest.mark.parametrize("descending", [False, True])
@pytest.mark.parametrize("order", get_args(EventOrder))
def test_pages_give_every_event_once_in_order(archive, order, descending):
    def read(paging):
        return archive.event_page(Selection(), paging._replace(descending=descending), order)

    pages = list(every_page(read, 7))
    column = "time" if order == "start" else order
    wanted = sorted(archive.events(), key=lambda event: (getattr(event, column) or 0, event.id))
    assert len(pages) > 3
    assert [event for page in pages for event in page] == wanted[:: -1 if descending else 1]


def test_an_event_that_comes_between_two_pages_shifts_nothing(own_network):
    with open_writer(own_network.archive_dir, own_network) as writer:
        both = writer.archive.event_page(Selection(), Paging(10, descending=True)).items
        first = writer.archive.event_page(Selection(), Paging(5, descending=True))
        writer.add_record(replace(both[0], id="new", time=NOW, peak_time=NOW, end=NOW))
        assert writer.archive.event_page(Selection(), Paging(5, first.next, True)).items == both[5:]


@pytest.mark.parametrize(
    ("wanted", "test"),
    [
        (Selection(station="madrid"), lambda event: event.station == "madrid"),
        (Selection(sensor="spectral"), lambda event: event.sensor == "spectral"),
        (Selection(kind="EOI"), lambda event: event.kind == "EOI"),
        (Selection(min_peak=1450), lambda event: event.peak >= 1450),
        (Selection(min_duration_s=120), lambda event: event.duration_s >= 120),
        (Selection(start=NOW - DAY, end=NOW - HOUR), lambda event: HOUR < NOW - event.time <= DAY),
    ],
)
def test_event_filters(archive, wanted, test):
    found = archive.event_page(wanted, Paging(1000)).items
    assert found == list(filter(test, archive.events()))
    assert 0 < len(found) < len(archive.events())


def test_a_range_has_the_alarms_that_were_firing_in_it(archive):
    start, end = NOW - 16 * 60_000, NOW - 15 * 60_000
    found = archive.catalog.records.alarm_page(Selection(start=start, end=end), Paging(1000)).items
    assert found == [
        alarm
        for alarm in archive.records(Alarm)
        if alarm.start < end and (alarm.state == "firing" or alarm.time >= start)
    ]
    assert {alarm.state for alarm in found} == {"firing", "resolved"}


def test_the_worst_station_comes_first(own_network):
    def states(network=own_network, now=NOW):
        return [
            (status.station.id, status.state)
            for status in read_status(writer.archive, network, now)
        ]

    with open_writer(own_network.archive_dir, own_network) as writer:
        ordered = [("quiet", "silent"), ("madrid", "flagged"), ("new", "waiting")]
        assert states() == [*ordered, ("lima", "cloudy")]
        writer.add_record(fire(own_network.stations[0], "fuse_stress", NOW, 1.2, ""))
        assert states() == [("lima", "cloudy"), *ordered]
        assert dict(states(now=NOW + DAY))["lima"] == "silent"
        without_lima = replace(own_network, stations=own_network.stations[1:])
        assert states(without_lima)[-1] == ("lima", "retired")


@pytest.mark.parametrize(
    ("text", "instant"),
    [
        ("2024-04-10", "2024-04-09T22:00:00Z"),
        ("2024-01-10 12:00", "2024-01-10T11:00:00Z"),
        ("2024-04-10t16:30:00.250z", "2024-04-10T16:30:00.250Z"),
        ("2024-04-10T16:30:00 05:30", "2024-04-10T11:00:00Z"),
    ],
)
def test_a_time_without_a_zone_is_the_stations(network, text, instant):
    assert iso(choose_range(text, None, network.station("madrid"))[0]) == instant


@pytest.mark.parametrize(
    ("start", "end", "message"),
    [
        ("10/04/2024", None, "Write it as 2024-04-10"),
        ("0001-01-01T00:00Z", None, "1900 to 2199"),
        ("2024-04-10", None, "has no zone"),
        ("2024-04-10T00:00Z", "2024-04-10T00:00Z", "must come before"),
    ],
)
def test_a_mistaken_range_is_explained(start, end, message):
    with pytest.raises(InputError, match=message):
        choose_range(start, end, None)
