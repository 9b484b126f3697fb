"""The alerts service's metrics. `hook` is an id from the config."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram


class Metrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        self.deliveries = Counter(
            "sunsurge_hook_deliveries",
            "Notices that a hook has finished with.",
            ["hook", "outcome"],
            registry=registry,
        )
        self.failures = Counter(
            "sunsurge_hook_failures", "Tries that failed.", ["hook"], registry=registry
        )
        self.up = Gauge(
            "sunsurge_hook_up", "0 while a hook's last try failed.", ["hook"], registry=registry
        )
        self.pending = Gauge(
            "sunsurge_hook_pending", "Notices waiting in the outbox.", ["hook"], registry=registry
        )
        self.delay = Histogram(
            "sunsurge_hook_delay_seconds",
            "Time from the outbox to a finished delivery.",
            ["hook"],
            buckets=(0.01, 0.05, 0.25, 1, 5, 30, 300, 3600),
            registry=registry,
        )
        self.limit = Gauge(
            "sunsurge_inverter_limit_ratio",
            "The power limit that a SunSpec hook holds; 1 when it holds none.",
            ["hook", "station"],
            registry=registry,
        )
        self.lag = Gauge(
            "sunsurge_alerts_lag_messages", "Alarms waiting on the bus.", registry=registry
        )
        self.storage_up = Gauge(
            "sunsurge_alerts_storage_up",
            "0 while the service waits for its disk.",
            registry=registry,
        )
        self.rejects = Counter(
            "sunsurge_alerts_rejects", "Messages that were not alarms.", registry=registry
        )
