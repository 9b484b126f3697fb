"""A PV plant beside a station, described by one inverter and its strings."""

from typing import Annotated, TypeAlias

from msgspec import Meta

from sunsurge.config.section import Id, Positive, Section

Amperes: TypeAlias = Annotated[float, Meta(ge=0.01, le=1e5)]
Count: TypeAlias = Annotated[int, Meta(ge=1, le=100_000)]
TimeConstant: TypeAlias = Annotated[float, Meta(ge=0.1, le=86400)]
CecName: TypeAlias = Annotated[str, Meta(min_length=1, max_length=200)]


class Module(Section, frozen=True, kw_only=True):
    """Datasheet values, at 1000 W/m2 and 25 C."""

    power: Annotated[float, Meta(ge=1, le=2000)]
    """W."""
    isc: Amperes
    imp: Amperes
    current_coefficient: Annotated[float, Meta(ge=-0.2, le=0.6)] = 0.05
    """Percent per kelvin."""
    power_coefficient: Annotated[float, Meta(ge=-0.8, le=-0.05)] = -0.4
    """Percent per kelvin."""
    noct: Annotated[float, Meta(ge=25, le=70)] = 45.0
    """The cells' temperature at 800 W/m2 in air at 20 C."""

    def __post_init__(self) -> None:
        if self.imp > self.isc:
            raise ValueError("`imp` cannot be over `isc`; they may be swapped")


class Inverter(Section, frozen=True, kw_only=True):
    power: Positive
    """The most AC power, in W."""
    efficiency: Annotated[float, Meta(ge=0.5, le=1)] = 0.96


class Fuse(Section, frozen=True, kw_only=True):
    """A string's fuse."""

    rating: Amperes
    box_rise: Annotated[float, Meta(ge=0, le=60)] = 20.0
    """How much hotter than the air its box is, in K."""
    time_constant: TimeConstant = 180.0
    """Seconds."""
    limit_temperature: Annotated[float, Meta(ge=100, le=1000)] = 150.0
    """The box temperature, in C, at which derating would leave no current."""


class Plant(Section, frozen=True, kw_only=True):
    sensor: Id | None = None
    """The sensor in the plane of the modules. Left out, the station's first."""
    module: Module | CecName
    modules_per_string: Count
    strings: Count = 1
    """On one inverter."""
    inverter: Inverter | CecName | None = None
    dc_ac_ratio: Annotated[float, Meta(ge=0.2, le=5)] | None = None
    """Instead of `inverter`."""
    max_input_current: Amperes | None = None
    """The inverter's limit for all its strings together."""
    fuse: Fuse | None = None
    losses: Annotated[float, Meta(ge=0, le=0.5)] = 0.03
    """The fraction of DC power lost to wiring and mismatch."""
    cell_time_constant: TimeConstant = 420.0
    """Seconds."""
    assumed_temp_air: Annotated[float, Meta(ge=-60, le=60)] = 25.0
    """In C, while the station gives none."""
    clipping_lowers_current: bool = False
    """Whether the fuses may count on a clipping inverter to draw less."""
    area: Annotated[float, Meta(ge=1, le=1e8)] | None = None
    """The ground, in m2, over which the inverter's light is averaged. Left out, a point."""
    cloud_speed: Annotated[float, Meta(ge=0.5, le=60)] = 10.0
    """m/s, for `area`."""

    def __post_init__(self) -> None:
        if self.inverter is not None and self.dc_ac_ratio is not None:
            raise ValueError("give `inverter` or `dc_ac_ratio`, not both")
