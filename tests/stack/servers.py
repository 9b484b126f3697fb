"""Kafka and Redis for a test run: in containers where an engine answers, else as processes."""

import contextlib
import functools
import os

from tests.stack.kafka import Broker
from tests.stack.redis import Redis


@functools.cache
def _docker_answers():
    import docker

    try:
        return docker.from_env(timeout=3).ping()
    except (docker.errors.DockerException, OSError):
        return False


@contextlib.contextmanager
def kafka_address(folder):
    """SUNSURGE_TEST_KAFKA names a broker that is already running, such as `make stack`'s."""
    if address := os.environ.get("SUNSURGE_TEST_KAFKA"):
        yield address
    elif _docker_answers():
        from testcontainers.kafka import KafkaContainer

        with KafkaContainer().with_kraft() as container:
            yield container.get_bootstrap_server()
    else:
        with Broker(folder) as broker:
            yield broker.address


@contextlib.contextmanager
def redis_url(folder):
    if _docker_answers():
        from testcontainers.redis import RedisContainer

        with RedisContainer("redis:7.4") as container:
            host, port = container.get_container_host_ip(), container.get_exposed_port(6379)
            yield f"redis://{host}:{port}"
    else:
        with Redis(folder) as server:
            yield server.url
