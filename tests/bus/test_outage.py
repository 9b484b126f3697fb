"""A service may try to reach Kafka for days, and must not grow meanwhile."""

import gc
import logging
import threading

import psutil
import pytest

from sunsurge.config.deployment import Kafka
from sunsurge_services.bus import kafka
from sunsurge_services.bus.contract import BusError
from tests.stack.process import free_port

ATTEMPTS = {
    "admin": lambda bus: bus.partition_count(),
    "producer": lambda bus: bus.producer(),
    "consumer": lambda bus: bus.consumer("group", ["alarms"]),
}


@pytest.fixture
def idle_service(caplog):
    """It runs no collection, and keeps no log record, whose error would hold a socket."""
    caplog.set_level(logging.CRITICAL, "kafka")
    gc.disable()
    yield
    gc.enable()


@pytest.mark.parametrize("client", ATTEMPTS)
def test_failing_to_connect_leaves_no_thread_or_socket(client, monkeypatch, idle_service):
    monkeypatch.setattr(kafka, "_CONNECT_MS", 100)
    bus = kafka.KafkaBus(Kafka(brokers=(f"127.0.0.1:{free_port()}",)))
    monkeypatch.setattr(bus, "create_topics", lambda: None)
    gc.collect()
    threads, descriptors = threading.active_count(), psutil.Process().num_fds()

    for _ in range(10):
        with pytest.raises(BusError):
            ATTEMPTS[client](bus)

    assert threading.active_count() <= threads
    # The sockets of the last attempt go with the next.
    assert psutil.Process().num_fds() <= descriptors + 4
