"""This package's part in the live pipeline."""

from sunsurge.config.analysis import Analysis
from sunsurge.config.site import Station
from sunsurge.stages.ape_shift import LiveShift
from sunsurge.stages.soiling import SoilingNotice
from sunsurge.stages.stage import Stage


def stages(station: Station, analysis: Analysis) -> dict[str, Stage]:
    needed: dict[str, Stage] = {}
    if spectral := [sensor.id for sensor in station.sensors if sensor.kind == "spectral"]:
        needed["ape_shift"] = LiveShift(spectral)
    if any(sensor.reference for sensor in station.sensors):
        needed["soiling"] = SoilingNotice(station, analysis.instruments)
    return needed
