import pytest

from tests.faults.rig import Rig


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory, kafka_address):
    with Rig(tmp_path_factory.mktemp("undisturbed"), [kafka_address]) as rig:
        rig.start_all(processors=1)
        outcome = rig.finish()
    for station, gti in rig.loggers.gti.items():
        logged = zip(rig.loggers.time.tolist(), gti.tolist(), strict=True)
        assert outcome.readings[station] == list(logged)
    assert (outcome.rejects, outcome.repeats) == ([], 0)
    assert min(map(outcome.count, ("events", "alarms", "episodes", "days", "samples"))) >= 24
    return outcome


@pytest.fixture
def rig(tmp_path, kafka_address, undisturbed):
    with Rig(tmp_path, [kafka_address]) as rig:
        yield rig
