"""`sunsurge instruments`"""

import dataclasses
import heapq
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import numpy as np
from cyclopts import Parameter
from msgspec.structs import asdict, replace

from sunsurge.config.analysis import Instruments
from sunsurge.config.loading import convert
from sunsurge.config.network import Network
from sunsurge.core.errors import InputError
from sunsurge.detection.sensor_day import SensorDay
from sunsurge.io.recording import Recording
from sunsurge.io.table import read_table
from sunsurge.pipeline.batch import analyze
from sunsurge.studies.instruments.study import InstrumentStudy
from sunsurge.studies.section import Section
from sunsurge_services.cli.site import Site
from sunsurge_services.cli.spectra import show
from sunsurge_services.cli.terminal import progress

_SITE = Site()
_TYPICAL_PEAK = 1000.0


def instruments(
    files: Annotated[list[Path], Parameter(name="FILE")],
    /,
    *,
    out: Path,
    reference: str | None = None,
    reference_file: Annotated[list[Path] | None, Parameter(consume_multiple=True)] = None,
    raw: bool = False,
    max_offset_seconds: int | None = None,
    site: Site = _SITE,
) -> None:
    """Compare or calibrate an instrument against a reference.

    Parameters
    ----------
    files
        The instrument's files, with --column if need be. Or, with no reference given here, an
        archive or a config's files: each sensor is then compared with its configured reference.
    out
        The folder for the tables and the figure.
    reference
        The reference's column. Both instruments are taken to lie in the same plane.
    reference_file
        The reference's files, if it is not in FILE.
    raw
        The instrument gives a signal of unknown sensitivity, such as a mini-module's volts. It
        is calibrated first, and then compared.
    max_offset_seconds
        How far the two clocks may differ, up to 120. [default: 10]
    """
    if reference is None and reference_file is None:
        dataset = site.dataset(files)
        network, days = dataset.network, dataset.days
        if raw or len(network.stations[0].sensors) == 1:
            raise InputError(
                "Name the reference: give --reference COLUMN or --reference-file FILE."
            )
        network = _allowing(max_offset_seconds, network)
        show(_study(network, days), out, network.stations[0].simulated)
        return
    if site.config is not None:
        raise InputError("With --config, set the sensor's `reference` there and drop --reference.")
    if raw and site.sensitivity is not None:
        raise InputError("--raw finds the sensitivity. Give it or --sensitivity, not both.")

    as_reference = dataclasses.replace(site, column=reference, sensitivity=None, unit=None)
    network, trusted = as_reference.open(reference_file or files)
    network = _allowing(max_offset_seconds, network)
    if not raw:
        show(_compare(files, site, network, trusted), out)
        return
    sensitivity = _sensitivity(files, site, network, trusted)
    section = _compare(files, dataclasses.replace(site, sensitivity=sensitivity), network, trusted)
    source = "the first clear day's" if "calibration" in section.tables else "the record's mean"
    section.findings.insert(0, f"The signal is divided by {source} sensitivity, {sensitivity:.5g}.")
    show(section, out)


def _allowing(offset_s: int | None, network: Network) -> Network:
    if offset_s is None:
        return network
    settings = asdict(network.instruments) | {"max_offset_seconds": offset_s}
    return replace(network, instruments=convert(settings, Instruments))


def _sensitivity(files: list[Path], site: Site, network: Network, reference: Recording) -> float:
    """That of the first clear day, or else of the whole record.

    The quality checks need something like W/m2, so a first guess comes from the signal's peak.
    """
    signal = read_table(files, dataclasses.replace(site, sensitivity=1.0), ["irradiance"])
    if not (lit := signal.columns["irradiance"][signal.columns["irradiance"] > 0]).size:
        raise InputError("The signal is never above zero. Check --column, and its polarity.")
    guess = float(np.percentile(lit, 99)) / _TYPICAL_PEAK
    tables = _compare(
        files, dataclasses.replace(site, sensitivity=guess), network, reference
    ).tables
    if "calibration" in tables:
        return float(tables["calibration"]["sensitivity"].iloc[0])
    overall = tables["instruments"].iloc[0]
    return guess * float(overall["mean"] / overall["reference_mean"])


def _compare(files: list[Path], site: Site, network: Network, reference: Recording) -> Section:
    """Each instrument is analysed alone, and then both are presented as one station's."""
    (station,) = network.stations
    place = {"lat": station.latitude, "lon": station.longitude, "altitude": station.altitude}
    own_network, own = dataclasses.replace(site, trust=True, **place).open(files)  # type: ignore[arg-type]
    first, second = station.sensors[0], own_network.stations[0].sensors[0]
    if first.id.lower() == second.id.lower():
        first, second = replace(first, id="reference"), replace(second, id="instrument")
    both = replace(station, sensors=(first, second))

    with progress("Comparing") as report:
        streams = (
            analyze(network.stations[0], network.analysis, reference.frames(report)),
            analyze(own_network.stations[0], own_network.analysis, own.frames()),
        )
        days = heapq.merge(
            (dataclasses.replace(day, station=both, sensor=first) for day in streams[0]),
            (dataclasses.replace(day, station=both, sensor=second) for day in streams[1]),
            key=lambda day: day.date,
        )
        return _study(network, days)


def _study(network: Network, days: Iterable[SensorDay]) -> Section:
    study = InstrumentStudy(network)
    for day in days:
        study.add(day)
    if (section := study.section()) is None:
        raise InputError(
            "The instrument and its reference share no good daylight samples. Check that their "
            "dates overlap and their zones are right, and give --raw for a signal not in W/m2."
        )
    return section
