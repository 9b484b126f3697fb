import contextlib

import msgspec
import numpy as np
import pytest

from sunsurge.config.network import Network
from sunsurge.messages.atmosphere import Atmosphere
from sunsurge.messages.observation import Observation
from sunsurge.messages.wire import Reject, decode
from sunsurge.store.embedded import open_archive
from sunsurge_services.archive import service as archive_service
from sunsurge_services.bus.contract import BusError, publish
from sunsurge_services.bus.kafka import KafkaBus
from sunsurge_services.bus.local import LocalBus, LocalProducer
from sunsurge_services.cli.serving import running
from sunsurge_services.retriever import service
from sunsurge_services.runtime.context import Context
from tests.stack.process import wait_until
from tests.studies.spectra.simulated import EKO, planted, station_of, through_pipeline

LIMA = station_of(EKO)
MESSAGES = through_pipeline(Network(stations=(LIMA,)), planted(LIMA, 1), rows=7)
OBSERVATIONS = [message for message in MESSAGES if isinstance(message, Observation)]


def local_bus(folder):
    groups = {module.GROUP: module.TOPICS for module in (service, archive_service)}
    return contextlib.closing(LocalBus(folder / "bus.db", groups, durable=False))


def serve(folder, bus, messages):
    """Start a retriever and an archive, let them finish `messages`, and stop them."""
    context = Context(Network(stations=(LIMA,), data_dir=folder), bus)
    with contextlib.closing(bus.producer()) as producer:
        publish(producer, messages)
    with running({"retriever": service.run, "archive": archive_service.run}, context):
        for module in (service, archive_service):
            wait_until(
                lambda module=module: context.stop.is_set() or done(bus, module), timeout=120
            )
    return context.registry


def done(bus, module):
    with contextlib.suppress(BusError):
        return bus.uncommitted(module.GROUP, module.TOPICS) == 0


def archived(folder, kind=Atmosphere):
    with open_archive(folder / "archive") as archive:
        return archive.records(kind)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    with local_bus(folder) as bus:
        registry = serve(folder, bus, MESSAGES)
    return folder, registry


def test_clear_spectra_reach_the_archive_and_the_metrics(undisturbed):
    folder, registry = undisturbed
    found = archived(folder)
    assert 25 < len(found) == len({retrieval.time // 600_000 for retrieval in found})
    assert np.median([retrieval.beta for retrieval in found]) == pytest.approx(0.05, rel=0.05)
    assert {retrieval.scale for retrieval in found} == {1.0}
    labels = {"station": "lima", "sensor": "eko"}
    assert registry.get_sample_value("sunsurge_atmosphere_water_cm", labels) == found[-1].water_cm
    assert registry.get_sample_value("sunsurge_retrievals_total", {"outcome": "determined"}) == len(
        found
    )


def test_restarts_and_repeats_leave_the_archive_as_it_would_have_been(undisturbed, tmp_path):
    with local_bus(tmp_path) as bus:
        again = sum(
            serve(tmp_path, bus, part).get_sample_value("sunsurge_retrieval_seconds_count")
            for part in (OBSERVATIONS[:11], OBSERVATIONS[11:23], OBSERVATIONS[18:])
        )
    assert archived(tmp_path) == archived(undisturbed[0])
    assert again > len(archived(tmp_path))


def test_the_same_comes_through_kafka(undisturbed, tmp_path, kafka):
    serve(tmp_path, KafkaBus(kafka), OBSERVATIONS)
    assert archived(tmp_path) == archived(undisturbed[0])


def test_a_failed_delivery_is_made_again(undisturbed, tmp_path, monkeypatch):
    send, flush = LocalProducer.send, LocalProducer.flush
    failures, last_topic = [BusError("down")] * 2, {}

    def noting(producer, topic, key, value):
        last_topic[producer] = topic
        send(producer, topic, key, value)

    def failing(producer):
        if failures and last_topic.pop(producer, None) == "atmosphere":
            producer.close()
            raise failures.pop()
        flush(producer)

    monkeypatch.setattr(LocalProducer, "send", noting)
    monkeypatch.setattr(LocalProducer, "flush", failing)
    with local_bus(tmp_path) as bus:
        serve(tmp_path, bus, OBSERVATIONS)
    assert not failures
    assert archived(tmp_path) == archived(undisturbed[0])


def test_what_cannot_be_used_is_rejected_and_the_rest_goes_on(tmp_path):
    first = OBSERVATIONS[20]
    short = msgspec.structs.replace(first, spectra=first.spectra.take(slice(1)))
    with contextlib.closing(LocalBus(tmp_path / "bus.db", durable=False)) as bus:
        watcher, producer = bus.consumer("test", ["atmosphere", "rejects"]), bus.producer()
        producer.send("observations", "lima", b"\xc1 not a message")
        publish(producer, [short, *OBSERVATIONS[:10]])
        with running({"retriever": service.run}, Context(Network(stations=(LIMA,)), bus)):
            wait_until(lambda: done(bus, service), timeout=120)
        seen = watcher.poll(0)
    reasons = [
        decode(envelope.value, Reject).reason for envelope in seen if envelope.topic == "rejects"
    ]
    assert len(reasons) == 2
    assert "one spectrum for each sample" in reasons[1]
    assert any(envelope.topic == "atmosphere" for envelope in seen)


def test_the_archive_serves_the_spectral_commands(undisturbed, sunsurge, tmp_path, monkeypatch):
    monkeypatch.setattr("sunsurge.studies.section.can_plot", lambda: False)
    folder = undisturbed[0] / "archive"
    assert "lima: too few days" in sunsurge("spectra", folder, "--out", tmp_path).out
    assert (tmp_path / "extreme_spectra.csv").exists()
    options = ("--clear-only", "--interval-minutes", 60)
    assert "median 0.05" in sunsurge("retrieve", folder, *options, "--out", tmp_path).out
