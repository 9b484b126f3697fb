"""Idle and slow clients of the console's server and of a service's /metrics and /health."""

import contextlib
import http.client
import select
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from prometheus_client import Gauge

from sunsurge_services.console import service
from sunsurge_services.console.api import samples
from sunsurge_services.runtime import http_server
from sunsurge_services.runtime.context import Context
from sunsurge_services.runtime.monitor import monitor
from tests.console.rig import serving
from tests.stack.process import free_port, wait_until
from tests.store.conftest import network  # noqa: F401

pytestmark = pytest.mark.timeout(120)

LARGE = "/api/v1/stations/lima/samples?limit=10000"
GET = "GET {} HTTP/1.1\r\nHost: localhost\r\n\r\n"


@pytest.fixture
def console(network):  # noqa: F811
    with serving(network) as api:
        yield api.base_url.port


@pytest.fixture(params=["console", "monitor"])
def server(request):
    """A port, and the path of an answer of megabytes."""
    if request.param == "console":
        yield request.getfixturevalue("console"), LARGE
        return
    context, port = Context(None, None), free_port()
    context.health.beat("test")
    Gauge("large", "x" * 2_000_000, registry=context.registry)
    with monitor(context, str(port)):
        yield port, "/metrics"


@pytest.fixture
def connect():
    with contextlib.ExitStack() as clients:

        def opened(port, text=""):
            client = clients.enter_context(socket.socket())
            client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 16_384)
            client.settimeout(30)
            client.connect(("127.0.0.1", port))
            client.sendall(text.encode())
            return client

        yield opened


def get(port, path):
    return httpx.get(f"http://127.0.0.1:{port}{path}", timeout=60, trust_env=False)


def is_dropped(client):
    """Looks without waiting. Use it only when no answer is due."""
    try:
        return client.recv(1, socket.MSG_DONTWAIT) == b""
    except BlockingIOError:
        return False
    except ConnectionError:
        return True


def answer_to(client):
    answer = http.client.HTTPResponse(client)
    answer.begin()
    return answer


@pytest.mark.parametrize(
    "server", ["console", pytest.param("monitor", marks=pytest.mark.soak)], indirect=True
)
def test_idle_connections_give_way_to_a_health_check(server, connect, monkeypatch):
    monkeypatch.setattr(http_server, "REQUEST_SECONDS", 600)
    port, _ = server
    idle = [connect(port) for _ in range(520)]
    assert get(port, "/health").json()["healthy"]
    for client in idle:
        client.setblocking(False)
    assert sum(map(is_dropped, idle)) >= 520 - 512


@pytest.mark.parametrize(
    ("start", "drip"),
    [
        ("", b""),
        ("GET /health HTTP/1.1\r\nX-Slow: ", b"a"),
        ("POST /session HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99999\r\n\r\n", b"a"),
        (GET.format("/health") + "GET /", b"a"),
    ],
    ids=["silent", "headers", "body", "second request"],
)
def test_a_request_that_never_ends_is_dropped(server, connect, monkeypatch, start, drip):
    def dropped():
        try:
            client.sendall(drip)
            return select.select([client], [], [], 0)[0] and not client.recv(65_536)
        except ConnectionError:
            return True

    monkeypatch.setattr(http_server, "REQUEST_SECONDS", 0.2)
    client = connect(server[0], start)
    assert wait_until(dropped, 8, "the server to drop the client", interval=0.05)


def test_a_slow_reader_gets_all_and_a_stalled_one_is_dropped(server, connect, monkeypatch):
    monkeypatch.setattr(http_server, "STALLED_SECONDS", 1)
    port, large = server
    stalled = answer_to(connect(port, GET.format(large)))
    slow = answer_to(connect(port, GET.format(large)))
    monkeypatch.setattr(http_server, "REQUEST_SECONDS", 0.05)
    size, received = slow.length, 0
    while piece := slow.read(size // 50):
        received += len(piece)
        time.sleep(0.05)
    assert received == size > 1_000_000
    with pytest.raises((http.client.IncompleteRead, ConnectionError)):
        stalled.read()


def test_a_quiet_stream_stays_open_among_idle_clients(console, connect, monkeypatch):
    stream = connect(console, "GET /api/v1/stream HTTP/1.0\r\nHost: localhost\r\n\r\n")
    assert answer_to(stream).read1().startswith(b"retry")
    monkeypatch.setattr(http_server, "REQUEST_SECONDS", 0.5)
    monkeypatch.setattr(http_server, "STALLED_SECONDS", 0.1)
    idle = [connect(console) for _ in range(520)]
    assert idle[-1].recv(1) == b""
    stream.setblocking(False)
    assert not is_dropped(stream)


@pytest.fixture
def held_reads(monkeypatch):
    """Each read of samples waits for a permit. `limits` tells them apart, in their order."""
    permits, limits, rows = threading.Semaphore(0), [], samples.sample_rows

    def held(piece, limit):
        limits.append(limit - 1)
        permits.acquire()
        return rows(piece, limit)

    monkeypatch.setattr(samples, "sample_rows", held)
    yield permits, limits
    permits.release(1000)


def burst(connect, port, count):
    """The server has read all of them once it has answered a later request."""
    clients = [connect(port, GET.format(LARGE.replace("10000", "10"))) for _ in range(count)]
    assert get(port, "/health").status_code == 200
    return clients


@pytest.mark.parametrize("station", ["lima", "madrid"])
def test_a_burst_of_requests_is_overtaken_and_those_who_left_cost_nothing(
    console, connect, held_reads, station
):
    permits, limits = held_reads
    unread = burst(connect, console, 100)
    wait_until(lambda: len(limits) == 3)
    assert get(console, "/").status_code == 200
    later = connect(console, GET.format(f"/api/v1/stations/{station}/samples?limit=7"))
    get(console, "/health")
    permits.release()
    wait_until(lambda: len(limits) == 4)
    assert limits[3] == 7

    for client in unread:
        client.close()
    get(console, "/health")
    permits.release(1000)
    assert answer_to(later).status == get(console, "/api/v1/events").status_code == 200
    assert len(limits) == 4


def test_a_full_queue_and_a_long_wait_are_answered_503(
    network,  # noqa: F811
    connect,
    held_reads,
    monkeypatch,
):
    monkeypatch.setattr(service, "MOST_CONNECTIONS", 16)
    with serving(network) as api:
        clients = burst(connect, api.base_url.port, 3 + 8 + 1)
        (refused,) = select.select(clients, [], [], 10)[0]
        assert answer_to(refused).getheader("Retry-After") == "5"
        monkeypatch.setattr(http_server, "QUEUE_SECONDS", 0.1)
        assert api.get("events").status_code == 503
        held_reads[0].release(1000)
        wait_until(lambda: api.get("events").status_code == 200)


def test_unread_answers_are_limited_in_number(network, connect, monkeypatch):  # noqa: F811
    monkeypatch.setattr(service, "MOST_CONNECTIONS", 8)
    with serving(network) as api:
        answers = [answer_to(connect(api.base_url.port, GET.format(LARGE))) for _ in range(4)]
        assert answers[-1].read().endswith(b"}")
        with pytest.raises((http.client.IncompleteRead, ConnectionError)):
            answers[0].read()


def test_many_honest_clients_at_once_are_all_answered(console):
    with (
        httpx.Client(base_url=f"http://127.0.0.1:{console}", timeout=60, trust_env=False) as client,
        ThreadPoolExecutor(40) as threads,
    ):
        answers = threads.map(client.get, ["/api/v1/events", "/api/v1/alarms", "/metrics"] * 30)
        assert {answer.status_code for answer in answers} == {200}
