"""Kafka and Redis going away."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.faults import mischief
from tests.faults.cable import Cable
from tests.faults.rig import Rig
from tests.stack.kafka import Broker
from tests.stack.process import Process, free_port

pytestmark = [pytest.mark.soak, pytest.mark.timeout(600)]

OUTAGE_SECONDS = 30
"""Longer than any request's timeout, so that every client sees errors."""
SERVICES = ["edge", "processor-0", "archive", "alerts"]


def test_a_broker_that_restarts(tmp_path, undisturbed):
    with Broker(tmp_path / "kafka") as broker, Rig(tmp_path, [broker.address]) as rig:
        rig.start_all()
        for moment in rig.moments(2):
            (broker.stop, broker.kill)[moment]()
            rig.flow_for((1, OUTAGE_SECONDS)[moment])
            broker.start()
        outcome = rig.finish()

    assert (outcome.differences(undisturbed), outcome.repeats) == ([], 0)


def test_one_broker_of_three_is_lost(tmp_path, undisturbed):
    with cluster(tmp_path) as brokers, Rig(tmp_path, [node.address for node in brokers]) as rig:
        rig.start_all()
        for moment in rig.moments(3):
            if moment == 1:
                brokers[0].start()
            else:
                brokers[moment].kill()
        outcome = rig.finish()

    assert (outcome.differences(undisturbed), outcome.repeats) == ([], 0)


@pytest.mark.parametrize("service", SERVICES)
def test_a_service_cut_off_from_kafka(tmp_path, undisturbed, service):
    with behind_a_cable(tmp_path, service) as (rig, cable):
        for moment in rig.moments(2):
            with cable.cut():
                rig.flow_for((8, OUTAGE_SECONDS)[moment])
        outcome = rig.finish()

    assert (outcome.differences(undisturbed), outcome.repeats) == ([], 0)


@pytest.mark.parametrize(
    ("service", "seconds"),
    [*((service, 0.3) for service in SERVICES), ("processor-0", 2 * OUTAGE_SECONDS)],
)
def test_a_service_stopped_while_cut_off(tmp_path, undisturbed, service, seconds):
    with behind_a_cable(tmp_path, service) as (rig, cable):
        for _ in rig.moments(1):
            with cable.cut():
                rig.flow_for(seconds)
                rig.stop(service)
            rig.start(service, config="far.toml")
        outcome = rig.finish()

    assert (outcome.differences(undisturbed), outcome.repeats) == ([], 0)


@pytest.mark.parametrize("fault", ["stopped", "frozen", "emptied", "corrupted"])
def test_redis(rig, undisturbed, fault):
    faults = {
        "stopped": lambda _: rig.redis.kill(),
        "frozen": lambda _: rig.redis.child.suspend(),
        "emptied": mischief.empty_redis,
        "corrupted": mischief.corrupt_redis,
    }
    rig.start_all()
    for _ in rig.moments(2):
        faults[fault](rig)
        # Only a processor that starts, or begins a day, asks Redis for anything.
        rig.stop("processor-0")
        rig.join("processor-0")
    outcome = rig.finish()

    assert (outcome.differences(undisturbed), outcome.repeats) == ([], 0)


@contextlib.contextmanager
def behind_a_cable(folder, service):
    """A running network in which only that service reaches Kafka through the cable."""
    near, inner, far, controller = (free_port() for _ in range(4))
    listeners = f"CLIENT://127.0.0.1:{near},CONTROLLER://127.0.0.1:{controller},FAR://127.0.0.1:"
    settings = {
        "listeners": f"{listeners}{inner}",
        "advertised.listeners": f"{listeners}{far}",
        "listener.security.protocol.map": "CLIENT:PLAINTEXT,CONTROLLER:PLAINTEXT,FAR:PLAINTEXT",
        "controller.quorum.voters": f"1@127.0.0.1:{controller}",
    }
    with (
        Broker(folder / "kafka", near, settings) as broker,
        Cable(far, inner) as cable,
        Rig(folder, [broker.address]) as rig,
    ):
        rig.configure("far.toml", brokers=[f"127.0.0.1:{far}"])
        rig.start(service, config="far.toml")
        rig.start(*{*SERVICES, "processor-1"} - {service})
        yield rig, cable


@contextlib.contextmanager
def cluster(folder):
    ports = {node: (free_port(), free_port()) for node in (1, 2, 3)}
    voters = ",".join(f"{node}@127.0.0.1:{pair[1]}" for node, pair in ports.items())

    def broker(node):
        port, controller = ports[node]
        settings = {
            "node.id": node,
            "listeners": f"CLIENT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller}",
            "controller.quorum.voters": voters,
            "offsets.topic.replication.factor": 3,
        }
        return Broker(folder / f"kafka-{node}", port, settings)

    brokers = [broker(node) for node in ports]
    try:
        # None listens until it has found a majority.
        with ThreadPoolExecutor(len(brokers)) as threads:
            yield list(threads.map(Process.start, brokers))
    finally:
        for node in brokers:
            node.kill()
