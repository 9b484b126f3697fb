"""How the services reach Kafka and Redis, and how they are reached."""

import ipaddress
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta

from sunsurge.config.section import Id, Port, Positive, Secret, Section, Tls


class Sasl(Section, frozen=True, kw_only=True):
    mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "SCRAM-SHA-512"
    username: str
    password: Secret


class Kafka(Section, frozen=True, kw_only=True):
    brokers: Annotated[tuple[str, ...], Meta(min_length=1)] = ("127.0.0.1:9092",)
    prefix: Id = "sunsurge"
    partitions: Annotated[int, Meta(ge=1, le=4096)] = 12
    """For new topics. It bounds the number of processors."""
    replication: Annotated[int, Meta(ge=1, le=16)] | None = None
    """For new topics. Left out, three or as many brokers as there are."""
    retention_days: Positive = 7.0
    tls: Tls | None = None
    sasl: Sasl | None = None

    def __post_init__(self) -> None:
        for broker in self.brokers:
            host, _, port = broker.rpartition(":")
            if not (host and port.isdecimal() and 0 < int(port) < 65536) or "/" in host:
                raise ValueError(f"the Kafka broker {broker!r} must be written HOST:PORT")


class Redis(Section, frozen=True, kw_only=True):
    url: str = "redis://127.0.0.1:6379"
    password: Secret | None = None


class Processor(Section, frozen=True, kw_only=True):
    engine: Literal["faust", "kafka"] = "faust"
    """What drives a processor on Kafka: a Faust application, or a plain consumer loop."""
    checkpoint_seconds: Positive = 10.0
    future_seconds: Positive = 600.0
    """A reading stamped further than this after its arrival is rejected."""


Days: TypeAlias = Annotated[int, Meta(ge=1, le=36500)]


class Retention(Section, frozen=True, kw_only=True):
    samples_days: Days | None = None
    """Samples and spectra. A day's summary and its overview for charts are always kept."""
    events_days: Days | None = None
    """Events, alarms, deliveries, cloud scenes and retrievals."""
    rejects_days: Days | None = None

    def __post_init__(self) -> None:
        if self.events_days and (self.samples_days or float("inf")) > self.events_days:
            raise ValueError(
                "samples cannot outlast their events; set `samples_days` to `events_days` or less"
            )


class Console(Section, frozen=True, kw_only=True):
    host: Annotated[str, Meta(pattern=r"^[A-Za-z0-9.:%_-]{1,253}\Z")] = "127.0.0.1"
    port: Port = 8050
    """0 means any free port."""
    token: Secret | None = None
    """What viewers must give. A `host` beyond loopback needs one."""

    def __post_init__(self) -> None:
        if self.token is None and not self.loopback:
            raise ValueError(
                f"`host` {self.host} is open to other machines, so it needs a `token`:"
                ' add token = { env = "SUNSURGE_TOKEN" }'
            )

    @property
    def loopback(self) -> bool:
        return is_loopback(self.host)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
