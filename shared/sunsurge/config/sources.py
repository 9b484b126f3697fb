"""Where an edge agent gets a station's readings."""

import datetime as dt
from pathlib import Path
from typing import Annotated, ClassVar, Literal, TypeAlias

from msgspec import Meta

from sunsurge.config.section import Id, Port, Positive, Secret, Section, Tls
from sunsurge.core.channels import TEMP_AIR

Address: TypeAlias = Annotated[int, Meta(ge=0, le=65534)]
Text: TypeAlias = Annotated[str, Meta(min_length=1, max_length=1000)]
Finite: TypeAlias = Annotated[float, Meta(ge=-1e12, le=1e12)]


class _Source(Section, frozen=True, kw_only=True):
    """The base of every source. `Station` checks its sensors against the two class variables."""

    reads_spectra: ClassVar[bool] = True
    shortest_step: ClassVar[float] = 0.0

    @property
    def simulated(self) -> bool:
        return False

    @property
    def channels(self) -> tuple[str, ...]:
        """The sensors that it reads, perhaps with `temp_air`. An empty tuple means all of them."""
        return ()

    @property
    def name(self) -> str:
        """A name that is unique in its station, and unchanged when other sources come and go."""
        return ":".join([str(self.__struct_config__.tag), *self.channels[:1]])


class Simulator(_Source, frozen=True, kw_only=True, tag="simulator"):
    """Invented weather for every sensor of the station."""

    speed: Annotated[float, Meta(ge=1, le=10_000)] = 1.0
    """In daylight, this many simulated seconds pass in a real one."""
    start: Annotated[dt.datetime, Meta(tz=True)] | None = None
    """If it is left out, the simulation starts now at speed 1, and otherwise a year ago."""
    seed: Annotated[int, Meta(ge=0, lt=2**32)] = 0

    @property
    def simulated(self) -> bool:
        return True


class File(_Source, frozen=True, kw_only=True, tag="file"):
    """Files that a logger keeps writing."""

    path: Path
    """This is one file, a folder, or a pattern with `*`."""
    sensors: tuple[Id, ...] = ()

    def __post_init__(self) -> None:
        if self.sensors == (TEMP_AIR,):
            raise ValueError(f"a file's {TEMP_AIR} is read beside a sensor; add one to `sensors`")

    @property
    def channels(self) -> tuple[str, ...]:
        return self.sensors


class Register(Section, frozen=True, kw_only=True):
    """Where a Modbus device keeps a value, which is raw x scale / 10^decimals + offset."""

    address: Address
    """It is counted from 0, as on the wire."""
    function: Literal[3, 4] = 3
    """Function 3 reads holding registers, and function 4 reads input registers."""
    format: Literal["int16", "uint16", "int32", "uint32", "float32"] = "int16"
    word_order: Literal["high-first", "low-first"] = "high-first"
    scale: Finite = 1.0
    offset: Finite = 0.0
    decimals_address: Address | None = None
    """This register holds the number of decimals. It is read in the same request."""
    missing: Finite | None = None
    """The device sends this raw value to say that it has no reading."""

    def __post_init__(self) -> None:
        if self.decimals_address is not None and abs(self.decimals_address - self.address) > 100:
            raise ValueError("`decimals_address` must be within 100 registers of `address`")


DEVICES = {
    "kipp-smp": Register(address=5, function=4, decimals_address=4),
    "hukseflux": Register(address=2, format="int32", scale=0.01),
    "eko-ms": Register(address=2, format="float32"),
}


class Modbus(_Source, frozen=True, kw_only=True, tag="modbus"):
    """One instrument, polled at its sensor's step."""

    reads_spectra: ClassVar[bool] = False
    shortest_step: ClassVar[float] = 0.1

    sensor: Id
    device: str | None = None
    register: Register | None = None
    unit: Annotated[int, Meta(ge=0, le=255)] = 1
    """This is the instrument's Modbus address."""
    host: Text | None = None
    port: Port = 502
    serial: Text | None = None
    baud: Annotated[int, Meta(ge=300, le=1_000_000)] = 19200
    parity: Literal["even", "odd", "none"] = "even"
    stop_bits: Literal[1, 2] = 1
    timeout: Annotated[float, Meta(ge=0.01, le=4)] = 0.5
    """An answer is awaited for this many seconds."""

    def __post_init__(self) -> None:
        if (self.host is None) == (self.serial is None):
            raise ValueError("give exactly one of `host` (Modbus TCP) and `serial` (Modbus RTU)")
        if (self.device is None) == (self.register is None):
            raise ValueError("give exactly one of `device` and `register`")
        if self.device not in (None, *DEVICES):
            raise ValueError(f"`device` must be one of {', '.join(DEVICES)}; or give a `register`")
        _require_host(self.host)

    @property
    def channels(self) -> tuple[str, ...]:
        return (self.sensor,)

    @property
    def layout(self) -> Register:
        """The register to read, whether it was given or comes from the `device` preset."""
        return self.register or DEVICES[self.device or ""]


class Mqtt(_Source, frozen=True, kw_only=True, tag="mqtt"):
    """A topic whose messages are bare numbers or JSON."""

    reads_spectra: ClassVar[bool] = False

    host: Text
    port: Port | None = None
    """If it is left out, the port is 1883, or 8883 with TLS."""
    topic: Annotated[str, Meta(pattern=r"^((\+|[^+#/\x00]*)/)*(\+|#|[^+#/\x00]+)\Z")]
    sensors: tuple[Id, ...] = ()
    time_key: Text | None = None
    """A JSON message has its time under this key. Without it, messages are stamped on arrival."""
    client_id: Text | None = None
    username: Text | None = None
    password: Secret | None = None
    tls: Tls | None = None

    def __post_init__(self) -> None:
        _require_host(self.host)
        if self.password and not self.username:
            raise ValueError("a `password` needs a `username`")

    @property
    def channels(self) -> tuple[str, ...]:
        return self.sensors


Source: TypeAlias = Simulator | File | Modbus | Mqtt


class Edge(Section, frozen=True, kw_only=True):
    """The settings of the edge agent itself."""

    spool_megabytes: Positive = 1024.0
    """Past this, the oldest readings that Kafka has yet to confirm are dropped."""


def _require_host(host: str | None) -> None:
    if host and (set(host) & set("/@ ") or host.count(":") == 1):
        raise ValueError("`host` must be a bare name or address; the port goes in `port`")
