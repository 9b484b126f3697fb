"""This package's part in the live pipeline."""

from sunsurge.config.network import Network
from sunsurge.config.station import Station
from sunsurge.detection.stage import Stage
from sunsurge.plant.extreme import ExtremeOverirradiance
from sunsurge.plant.faults import SensorFaults
from sunsurge.plant.inputs import lacking
from sunsurge.plant.live import HotOverirradiance, PlantLoad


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
