"""How the services reach Kafka and Redis, and how they are reached."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from sunsurge.config.section import Id, Positive, Secret, Section


class Sasl(Section, frozen=True, kw_only=True):
    mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "SCRAM-SHA-512"
    username: str
    password: Secret


class Tls(Section, frozen=True, kw_only=True):
    ca_file: Path | None = None
    """Left out, the system's certificate authorities are trusted."""
    cert_file: Path | None = None
    key_file: Path | None = None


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
