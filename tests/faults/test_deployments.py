"""A second archive or alerts service, and processors that change their driver."""

import pytest

from tests.stack.process import wait_until

pytestmark = pytest.mark.soak


def second_config(rig):
    """The same network, with a data folder of its own, as on another machine."""
    text = (rig.folder / "net.toml").read_text().replace('data_dir = "data"', 'data_dir = "other"')
    (rig.folder / "other.toml").write_text(text)
    return "other.toml"


def test_a_second_archive_and_a_second_alerts_service_are_refused(rig, undisturbed):
    rig.start_all(processors=1)
    for _ in rig.moments(1):
        rig.wait_for_health(True)
        rig.start("archive-second", "alerts-second", config=second_config(rig))
        seconds = {name: rig.services.pop(f"{name}-second") for name in ("archive", "alerts")}
        rig.flow_for(10)
        for name, process in seconds.items():
            assert process.child.wait(90) == 2
            assert f"Another {name} service, at 127.0.0.1, is reading" in process.output()
    outcome = rig.finish()

    assert (outcome.differences(undisturbed), outcome.repeats) == ([], 0)


def test_of_two_archives_that_start_together_one_is_left(rig):
    rig.bus.create_topics()
    rig.start("archive")
    rig.start("archive-second", config=second_config(rig))

    ended = wait_until(lambda: [n for n, p in rig.services.items() if p.child.poll() == 2], 200)
    assert "Another archive service" in rig.services.pop(*ended).output()
    rig.wait_for_health(True)


def test_a_network_changes_its_driver_and_back_one_processor_at_a_time(rig, undisturbed):
    rig.configure(engine="faust")
    rig.start_all()
    for moment in rig.moments(4):
        rig.configure(engine="kafka" if moment < 2 else "faust")
        rig.stop(name := f"processor-{moment % 2}")
        rig.join(name)
    outcome = rig.finish()

    assert (outcome.differences(undisturbed), outcome.repeats) == ([], 0)
