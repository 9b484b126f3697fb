"""What the archive service exports."""

from prometheus_client import CollectorRegistry, Counter, Gauge


class Metrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        def counter(name: str, text: str) -> Counter:
            return Counter(f"sunsurge_archive_{name}", text, registry=registry)

        self.stored = counter("messages", "Messages stored.")
        self.rejects = counter("rejects", "Messages that could not be used.")
        self.days = counter("days", "Final passes run.")
        self.failures = counter("failures", "Failed writes or reads, such as on a full disk.")
        self.lag = Gauge(
            "sunsurge_archive_lag_messages", "Messages not yet read.", registry=registry
        )
        self.mismatches = Gauge(
            "sunsurge_archive_mismatched_sensors",
            "Sensors for which the processor's settings differ from the archive's.",
            registry=registry,
        )
