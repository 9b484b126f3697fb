"""This package's part in the live pipeline."""

from sunsurge.config.analysis import Analysis
from sunsurge.config.site import Station
from sunsurge.stages.alarms.rules import lacking
from sunsurge.stages.alarms.sensors import ExtremeOverirradiance, SensorFaults
from sunsurge.stages.plant import HotOverirradiance, PlantLoad
from sunsurge.stages.stage import Stage


def stages(station: Station, analysis: Analysis) -> dict[str, Stage]:
    """Faults come first, so that an inverter's hook hears of one before the alarms beside it."""
    rules = analysis.rules
    chosen: dict[str, Stage] = {}
    if rules.sensor_fault.enabled:
        chosen["faults"] = SensorFaults(station, rules.sensor_fault)
    if rules.extreme_overirradiance.enabled:
        chosen["extreme"] = ExtremeOverirradiance(station, rules.extreme_overirradiance)
    if rules.hot_overirradiance.enabled and "hot_overirradiance" not in lacking(station):
        chosen["hot"] = HotOverirradiance(station, rules)
    if station.plant:
        chosen["plant"] = PlantLoad(station, station.plant, rules)
    return chosen
