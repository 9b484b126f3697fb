"""This package's part in the live pipeline."""

from sunsurge.config.network import Network
from sunsurge.config.station import Station
from sunsurge.detection.stage import Stage
from sunsurge.instruments.notice import SoilingNotice
from sunsurge.spectrum.shift import LiveShift


def stages(station: Station, network: Network) -> dict[str, Stage]:
    needed: dict[str, Stage] = {}
    if spectral := [sensor.id for sensor in station.sensors if sensor.kind == "spectral"]:
        needed["ape_shift"] = LiveShift(spectral)
    if any(sensor.reference for sensor in station.sensors):
        needed["soiling"] = SoilingNotice(station, network.instruments)
    return needed
