import numpy as np
import pytest
from msgspec.structs import replace

from sunsurge.core.times import DAY, HOUR, MINUTE
from sunsurge.messages.observation import Sky
from sunsurge.store import event_detail
from sunsurge.store.embedded import open_writer
from sunsurge.store.samples import read_slices
from tests.store.archives import NOW


@pytest.fixture
def highest(archive):
    extreme = (event for event in archive.events("lima", NOW - HOUR) if event.kind == "EOI")
    return max(extreme, key=lambda event: event.peak)


def test_an_events_own_alarm_comes_first(archive, highest):
    own, *others = event_detail.alarms_during(archive, highest)
    assert (own.event, own.rule) == (highest.id, "extreme_overirradiance")
    assert "inverter_overcurrent" in {alarm.rule for alarm in others}
    assert all(alarm.start <= highest.end and alarm.time > highest.time for alarm in others)


def test_the_plants_peaks_are_those_of_the_events_samples(archive, network, highest):
    (piece,) = read_slices(archive, "lima", "tilted", highest.time, highest.end + 1)
    peaks = event_detail.plant_peaks(archive, network.station("lima"), highest)
    assert peaks == {name: piece.samples.extra[name].max() for name in event_detail.PLANT_COLUMNS}


@pytest.mark.parametrize("source", ["measured", "modelled"])
def test_the_spectrum_stands_k_star_above_the_clear_one(
    archive, network, highest, source, monkeypatch
):
    if source == "modelled":
        monkeypatch.setattr(event_detail, "_FURTHEST_POA", -1)
    seen = event_detail.event_spectrum(archive, network.station("lima"), highest)
    (piece,) = read_slices(archive, "lima", "spectral", seen.time, seen.time + 1)
    assert (seen.during, seen.clear_source, piece.samples.sky[0]) == (
        True,
        source,
        Sky.OVERIRRADIANCE,
    )
    ratio = np.nansum(seen.values) / np.nansum(seen.clear)
    assert ratio == pytest.approx(piece.samples.k_star[0], rel=0.03)


def test_a_live_event_that_the_final_pass_dropped_can_still_be_opened(own_network):
    with open_writer(own_network.archive_dir, own_network) as writer:
        final = writer.archive.events("lima", end=NOW - DAY)[0]
        live = replace(final, id="live", state="closed", time=final.time - MINUTE)
        writer.add_record(live)
        assert event_detail.find_event(writer.archive, "live") == (live, True)
        assert event_detail.find_event(writer.archive, final.id) == (final, False)
        assert live not in writer.archive.events()
