"""What the console exports."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram


class Metrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        self.requests = Counter(
            "sunsurge_console_requests", "Requests answered.", ["code"], registry=registry
        )
        self.seconds = Histogram(
            "sunsurge_console_response_seconds",
            "Time from a request to the start of its answer.",
            buckets=(0.01, 0.05, 0.25, 1, 5),
            registry=registry,
        )
        self.transfers = Gauge(
            "sunsurge_console_transfers",
            "Live streams and exports that are open.",
            ["kind"],
            registry=registry,
        )
