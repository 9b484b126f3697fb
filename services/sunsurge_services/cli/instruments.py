"""`sunsurge instruments` compares or calibrates an instrument against a reference."""

import dataclasses
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter
from msgspec.structs import replace

from sunsurge.config.analysis import Analysis
from sunsurge.core.errors import InputError
from sunsurge.io.recording import Recording
from sunsurge.io.table import read_table
from sunsurge.pipeline.batch import analyze
from sunsurge.studies.instruments import study
from sunsurge.studies.section import Section
from sunsurge_services.cli.sections import (
    DEFAULT_SITE,
    Files,
    overridden,
    write_section,
)
from sunsurge_services.cli.site import Site
from sunsurge_services.cli.terminal import progress


def instruments(
    files: Files,
    /,
    *,
    out: Path,
    reference: str | None = None,
    reference_file: Annotated[list[Path] | None, Parameter(consume_multiple=True)] = None,
    raw: bool = False,
    max_offset_seconds: int | None = None,
    site: Site = DEFAULT_SITE,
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
        if raw or len(dataset.station.sensors) == 1:
            raise InputError(
                "Name the reference: give --reference COLUMN or --reference-file FILE."
            )
        analysis = _with_max_offset(dataset.analysis, max_offset_seconds)
        write_section(study.compare(analysis, dataset.days), out, dataset.station.simulated)
        return
    if site.config is not None:
        raise InputError("With --config, set the sensor's `reference` there and drop --reference.")
    if raw and site.sensitivity is not None:
        raise InputError("--raw finds the sensitivity. Give it or --sensitivity, not both.")

    as_reference = dataclasses.replace(site, column=reference, sensitivity=None, unit=None)
    recording = as_reference.loader().recording(reference_file or files)
    analysis = _with_max_offset(Analysis(), max_offset_seconds)

    def compare(sensitivity: float | None) -> Section:
        scaled = dataclasses.replace(site, sensitivity=sensitivity)
        return _compare_files(files, scaled, recording, analysis)

    if raw:
        signal = read_table(files, dataclasses.replace(site, sensitivity=1.0), ["irradiance"])
        write_section(study.compare_raw_signal(signal.columns["irradiance"], compare), out)
    else:
        write_section(compare(site.sensitivity), out)


def _with_max_offset(analysis: Analysis, seconds: int | None) -> Analysis:
    settings = overridden(analysis.instruments, max_offset_seconds=seconds)
    return replace(analysis, instruments=settings)


def _compare_files(
    files: list[Path], site: Site, reference: Recording, analysis: Analysis
) -> Section:
    station = reference.station
    # The instrument is at the reference's site. It is trusted even if its readings do not fit
    # the sun, since a wrong scale is what the comparison is meant to find.
    site = dataclasses.replace(
        site, trust=True, lat=station.latitude, lon=station.longitude, altitude=station.altitude
    )
    instrument = site.loader().recording(files)
    with progress("Comparing") as report:
        days = study.as_one_station(
            station,
            analyze(station, analysis, reference.frames(report)),
            instrument.station,
            analyze(instrument.station, analysis, instrument.frames()),
        )
        return study.compare(analysis, days)
