"""What an edge agent exports."""

from prometheus_client import CollectorRegistry, Counter, Gauge


class Metrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(f"sunsurge_edge_{name}", text, labels, registry=registry)

        def gauge(name: str, text: str, *labels: str) -> Gauge:
            return Gauge(f"sunsurge_edge_{name}", text, labels, registry=registry)

        source = ("station", "source")
        self.readings = counter("readings", "Readings taken from a source.", *source)
        self.skipped = counter("skipped", "Lines or messages that could not be used.", *source)
        self.errors = counter("source_errors", "Failed attempts to read a source.", *source)
        self.source_up = gauge("source_up", "1 if the last attempt to read succeeded.", *source)

        self.spool_bytes = gauge("spool_bytes", "Size of what the bus has yet to confirm.")
        self.spool_limit = gauge("spool_limit_bytes", "Size past which the oldest is dropped.")
        self.spool_writable = gauge("spool_writable", "0 while the spool's disk refuses writes.")
        self.dropped = counter("dropped_readings", "Readings lost because the spool was full.")

        self.sent = counter("sent_readings", "Readings that the bus has confirmed.")
        self.connected = gauge("bus_up", "1 if the last attempt to reach the bus succeeded.")
