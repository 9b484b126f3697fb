"""The /metrics and /health endpoints of a process."""

import contextlib
import json
import threading
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_LATEST, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from sunsurge.errors import InputError
from sunsurge_services.bus.context import Context, Health


class _LoopAges(Collector):
    def __init__(self, health: Health) -> None:
        self._health = health

    def collect(self) -> Iterator[GaugeMetricFamily]:
        family = GaugeMetricFamily(
            "sunsurge_service_idle_seconds",
            "Time since the service last went round its loop.",
            labels=["service"],
        )
        for service, age in self._health.ages().items():
            family.add_metric([service], age)
        yield family


def health_report(health: Health) -> tuple[int, dict[str, object]]:
    """The HTTP status and the body of /health."""
    stalled, problems = health.stalled(), dict(health.problems)
    healthy = bool(health.ages()) and not (stalled or problems)
    return (200 if healthy else 503), {"healthy": healthy, "stalled": stalled, "problems": problems}


@contextlib.contextmanager
def monitor(context: Context, address: str | None) -> Iterator[None]:
    """Register the process's own metrics, and serve all of them if there is an `address`."""
    context.registry.register(_LoopAges(context.health))
    ProcessCollector(registry=context.registry)
    if address is None:
        yield
        return

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            if self.path == "/health":
                status, report = health_report(context.health)
                self._answer(status, "application/json", json.dumps(report).encode())
            elif self.path.partition("?")[0] == "/metrics":
                self._answer(200, CONTENT_TYPE_LATEST, generate_latest(context.registry))
            else:
                self._answer(404, "text/plain", b"Try /metrics or /health.\n")

        def _answer(self, status: int, content_type: str, body: bytes) -> None:
            self.send_response(status)
            self.send_header("Content-Type", content_type)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """A scrape is not news."""

    host, _, port = address.rpartition(":")
    try:
        server = ThreadingHTTPServer((host or "127.0.0.1", int(port)), Handler)
    except (OSError, ValueError, OverflowError) as error:
        raise InputError(
            f"Cannot serve metrics on {address} ({error}). Give --metrics a free HOST:PORT."
        ) from None
    threading.Thread(target=server.serve_forever, name="metrics", daemon=True).start()
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
