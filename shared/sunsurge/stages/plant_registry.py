"""This package's part in the live pipeline."""

from sunsurge.config.network import Network
from sunsurge.config.station import Station
from sunsurge.stages.alarms.extreme import ExtremeOverirradiance
from sunsurge.stages.alarms.faults import SensorFaults
from sunsurge.stages.alarms.inputs import lacking
from sunsurge.stages.plant import HotOverirradiance, PlantLoad
from sunsurge.stages.stage import Stage


def stages(station: Station, network: Network) -> dict[str, Stage]:
    """Faults come first, so that an inverter's hook hears of one before the alarms beside it."""
    rules = network.rules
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
