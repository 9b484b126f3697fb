"""When alarms fire. Durations are in seconds."""

from typing import Annotated

from msgspec import Meta

from sunsurge.config.section import NonNegative, Positive, Section
from sunsurge.messages.alarm import Severity


class Rule(Section, frozen=True, kw_only=True):
    enabled: bool = True
    severity: Severity | None = None
    """Left out, the rule's usual one."""


class Threshold(Rule, frozen=True, kw_only=True):
    """Fires once its quantity has been over `above` for longer than `after`.

    Resolves once it has been `hysteresis` (a fraction) under that for longer than `clear_after`.
    """

    above: Positive = 1.0
    after: NonNegative = 0.0
    hysteresis: Annotated[float, Meta(ge=0, lt=1)] = 0.05
    clear_after: NonNegative = 30.0


class HotOverirradiance(Threshold, frozen=True, kw_only=True):
    above: Positive = 1150.0
    """W/m2."""
    after: NonNegative = 60.0
    temp_air: Annotated[float, Meta(ge=-50, le=60)] = 30.0


class FuseStress(Threshold, frozen=True, kw_only=True):
    above: Positive = 1.13
    """Of the fuse's rating, derated for temperature: the non-fusing current of a gPV fuse."""


class Clipping(Threshold, frozen=True, kw_only=True):
    after: NonNegative = 60.0
    clear_after: NonNegative = 300.0


class SensorFault(Rule, frozen=True, kw_only=True):
    missing_after: Positive = 600.0
    """Readings that are missing or absent in daylight for this long are a fault too."""
    clear_after: NonNegative = 600.0


class StationSilent(Rule, frozen=True, kw_only=True):
    after: Positive = 300.0
    """Never less than three of the station's steps."""


class Rules(Section, frozen=True, kw_only=True):
    historical_after: Positive = 120.0
    """An alarm from readings older than this never commands an inverter."""
    extreme_overirradiance: Rule = Rule()
    hot_overirradiance: HotOverirradiance = HotOverirradiance()
    fuse_stress: FuseStress = FuseStress()
    inverter_overcurrent: Threshold = Threshold()
    clipping: Clipping = Clipping()
    sensor_fault: SensorFault = SensorFault()
    station_silent: StationSilent = StationSilent()
