import numpy as np
import pytest
from msgspec.structs import replace

from sunsurge.core.times import DAY, HOUR, iso
from sunsurge.messages.observation import Observation
from sunsurge.pipeline.batch import analyze
from sunsurge.store.chart import read_trace
from sunsurge.store.embedded import open_archive, open_writer
from sunsurge.store.reprocessing import Revision, reprocess
from sunsurge.store.sample_store import FolderSampleStore
from tests.archive import stream

ALL = ("--start", "2024-02-01", "--end", "2024-03-01")
GTI = (*ALL, "--sensor", "gti")


@pytest.fixture
def run(sunsurge, archive, tmp_path):
    def reprocess(*options, more="", station=stream.STATION):
        config = stream.config(tmp_path, more, station)
        return sunsurge("maintain", "reprocess", *options, "--config", config)

    return reprocess


def days(folder, sensor="gti"):
    with open_archive(folder) as archive:
        return [day for day in archive.sensor_days("lima") if day.sensor.id == sensor]


def assert_same(found, expected):
    for day, other in zip(found, expected, strict=True):
        assert day.day == other.day
        assert [
            replace(event, cloud=None, scene_age_s=None) for event in day.events
        ] == other.events
        for name in ("time", "gti", "poa", "gti_star", "sky", "quality"):
            np.testing.assert_array_equal(getattr(day.samples, name), getattr(other.samples, name))
            np.testing.assert_array_equal(getattr(day.live, name), getattr(other.live, name))


def analyzed(network, factor=1.0):
    frames = [
        replace(frame, values=frame.values | {"gti": frame.values["gti"] * factor})
        for frame in stream.frames()
        if frame.values
    ]
    return list(analyze(network.stations[0], network.analysis, frames))


def test_a_factor_gives_what_a_rightly_calibrated_sensor_would_have(run, archive, undisturbed):
    status, out, _ = run(*GTI, "--factor", 1.04)

    assert (status, "Rewrote 3 day files" in out) == (0, True)
    expected = analyzed(stream.station_of(), 1.04)
    assert_same(days(archive), expected)
    assert [day.day.oi_events for day in expected] != [d.day.oi_events for d in days(undisturbed)]
    assert stream.contents(archive)["records"] == stream.contents(undisturbed)["records"]
    with open_archive(archive) as stored:
        overview = read_trace(stored, "lima", "gti", 0, 2**50 // HOUR * HOUR, HOUR)
        assert np.nanmax(overview.high["gti"]) == max(day.day.peak for day in expected)
        assert stored.events()[0].cloud.cod == 7.5


def test_twice_is_once_and_a_factor_of_one_undoes_it(run, archive, undisturbed):
    run(*GTI, "--factor", 0.9)
    run(*GTI, "--factor", 1.04)
    once = stream.contents(archive)
    for again in (("--factor", 1.04), ()):
        assert run(*GTI, *again).status == 0
        assert stream.contents(archive) == once
    for day, original in zip(days(archive), days(undisturbed), strict=True):
        assert day.samples.extra["gti_original"].tolist() == original.samples.gti.tolist()

    run(*GTI, "--factor", 1)
    assert (
        stream.contents(undisturbed)["files"].items() <= stream.contents(archive)["files"].items()
    )


def test_only_the_range_gets_the_factor(run, archive, undisturbed):
    start, end = stream.START + DAY + 11 * HOUR, stream.START + DAY + 13 * HOUR
    assert (
        "1 day file"
        in run("--start", iso(start), "--end", iso(end), *GTI[-2:], "--factor", 0.5).out
    )

    for day, original in zip(days(archive), days(undisturbed), strict=True):
        inside = (day.samples.time >= start) & (day.samples.time < end)
        assert (
            day.samples.gti.tolist() == (original.samples.gti * np.where(inside, 0.5, 1)).tolist()
        )
        # The third day is still open, and will start from the fit that the second now has.
        assert (day.prior == original.prior) == (str(day.date) != "2024-02-12")


def test_spectra_are_scaled_and_keep_their_shape(run, archive, undisturbed):
    options = (*ALL, "--sensor", "spectral", "--factor", 1.1)
    run(*options)
    once = stream.contents(archive)
    run(*options)

    assert stream.contents(archive) == once
    day, original = days(archive, "spectral")[0], days(undisturbed, "spectral")[0]
    np.testing.assert_allclose(day.spectra.values, original.spectra.values * 1.1, rtol=1e-6)
    np.testing.assert_allclose(day.samples.gti, original.samples.gti * 1.1, rtol=1e-5, atol=1e-4)
    bright = original.samples.gti > 100
    ape = [version.samples.extra["ape"][bright] for version in (day, original)]
    np.testing.assert_allclose(*ape, rtol=1e-6)


def test_changed_settings_give_what_they_would_have_given(run, archive, undisturbed):
    tilted = stream.STATION.replace("step = 60", "step = 60, tilt = 15")
    more = "[detection]\noi_irradiance = 900"
    forecast = run(*ALL, "--dry-run", station=tilted, more=more).out
    assert stream.contents(archive) == stream.contents(undisturbed)
    with open_archive(archive) as stored:
        assert stored.settings("lima").analysis.detection.oi_irradiance == 1000

    assert run(*ALL, station=tilted, more=more).out == forecast.replace("Would rewrite", "Rewrote")
    assert_same(days(archive), analyzed(stream.station_of(tilted + more)))


def test_samples_that_arrive_meanwhile_are_kept(network):
    sent = [message for message in stream.messages() if type(message) is Observation][:3]
    revision = Revision(network.stations[0].sensors[0], 0, 2**50, 2.0)
    with (
        open_writer(network.archive_dir, network) as service,
        open_writer(network.archive_dir, network) as maintainer,
    ):
        stream.add(service, sent[:1])
        ((key, revised),) = reprocess(
            maintainer.archive, maintainer.archive.settings("lima"), revision
        )
        stream.add(service, sent[1:2])
        maintainer.revise(key, revised)
        stream.add(service, sent)
        service.finish(key)

    gti = np.concatenate([sent[0].samples.gti * 2, sent[1].samples.gti, sent[2].samples.gti])
    assert days(network.archive_dir)[0].samples.gti.tolist() == gti.tolist()


def test_an_interrupted_run_leaves_file_and_tables_agreeing(run, archive, network, monkeypatch):
    def write_and_stop(*arguments, write=FolderSampleStore.write):
        write(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(FolderSampleStore, "write", write_and_stop)
        assert run(*GTI, "--factor", 1.04).status == 130

    expected = analyzed(network, 1.04)[:1]
    assert_same(days(archive)[:1], expected)
    assert_same(days(stream.archived(network, []))[:1], expected)


@pytest.mark.parametrize(
    ("options", "station", "said"),
    [
        ((*ALL, "--factor", 1.1), stream.STATION, "--sensor"),
        ((*GTI, "--factor", "nan"), stream.STATION, "--factor is nan"),
        ((*ALL, "--sensor", "other"), stream.STATION, "no sensor 'other'"),
        (("--start", "2020-01-01", "--end", "2020-02-01"), stream.STATION, "no samples"),
        (("--start", "10/02/2024", "--end", "2024-03-01"), stream.STATION, "is not a time"),
        (GTI, stream.STATION.replace("-77.08", "77.08"), "fall on other days"),
        (GTI, stream.STATION.replace("60", '60, kind = "spectral"'), "does not fit the config"),
    ],
)
def test_a_mistake_changes_nothing(run, archive, undisturbed, options, station, said):
    status, _, err = run(*options, station=station)
    assert (status, said in err) == (2, True)
    assert stream.contents(archive) == stream.contents(undisturbed)
