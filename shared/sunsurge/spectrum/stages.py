"""This package's part in the live pipeline."""

from sunsurge.config.network import Network
from sunsurge.config.station import Station
from sunsurge.detection.stage import Stage


def stages(station: Station, network: Network) -> dict[str, Stage]:
    return {}
