"""This package's part in the live pipeline."""

from sunsurge.config.network import Network
from sunsurge.config.station import Station
from sunsurge.detection.stage import Stage
from sunsurge.plant.extreme import ExtremeOverirradiance


def stages(station: Station, network: Network) -> dict[str, Stage]:
    rule = network.rules.extreme_overirradiance
    return {"extreme": ExtremeOverirradiance(station, rule)} if rule.enabled else {}
