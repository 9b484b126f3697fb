"""What the retriever exports."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from sunsurge.core.times import SECOND
from sunsurge.messages.atmosphere import Atmosphere

_FIELDS = {
    "ozone_cm": "The ozone column in the newest retrieval.",
    "beta": "Angstrom's turbidity in the newest retrieval.",
    "water_cm": "Precipitable water in the newest retrieval.",
    "rrmse_percent": "How far the newest fit is from its spectrum.",
    "scale": "The newest spectrum's level over the model's: thin cloud, dirt or calibration.",
}


class Metrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        def by_sensor(name: str, text: str) -> Gauge:
            return Gauge(
                f"sunsurge_atmosphere_{name}", text, ["station", "sensor"], registry=registry
            )

        self._fields = {name: by_sensor(name, text) for name, text in _FIELDS.items()}
        self._stamp = by_sensor("timestamp_seconds", "The stamp of the newest spectrum fitted.")
        self._retrievals = Counter(
            "sunsurge_retrievals", "Retrievals published.", ["outcome"], registry=registry
        )
        for outcome in ("determined", "undetermined"):
            self._retrievals.labels(outcome)
        self.seconds = Histogram(
            "sunsurge_retrieval_seconds",
            "The time that one retrieval takes.",
            buckets=(0.003, 0.01, 0.03, 0.1, 0.3, 1.0),
            registry=registry,
        )
        self.lag = Gauge(
            "sunsurge_retriever_lag_messages", "Observations waiting to be read.", registry=registry
        )
        self.rejects = Counter(
            "sunsurge_retriever_rejects", "Observations that could not be used.", registry=registry
        )

    def published(self, found: Atmosphere) -> None:
        """A parameter that is undetermined has no series, rather than a stale one."""
        determined = (found.ozone_cm, found.beta, found.water_cm) != (None, None, None)
        self._retrievals.labels("determined" if determined else "undetermined").inc()
        self._stamp.labels(found.station, found.sensor).set(found.time / SECOND)
        for name, gauge in self._fields.items():
            if (value := getattr(found, name)) is None:
                gauge.remove(found.station, found.sensor)
            else:
                gauge.labels(found.station, found.sensor).set(value)
