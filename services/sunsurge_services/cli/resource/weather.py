"""The inputs of an ANFIS, from the columns of logger files or from an archive."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from sunsurge.config.site import Sensor, Station
from sunsurge.core.channels import TEMP_AIR
from sunsurge.core.errors import InputError
from sunsurge.io.site import SiteOptions
from sunsurge.io.table import read_table
from sunsurge.store.embedded import find_archive
from sunsurge.studies.resource.anfis.rows import DERIVED, input_rows
from sunsurge_services.cli.site import Site

USUAL = ("relative_humidity", TEMP_AIR, "wind_speed")


def sensor_of_means(station: Station) -> Sensor:
    for sensor in station.sensors:
        if sensor.statistic == "mean":
            return sensor
    raise InputError("ANFIS estimates mean irradiance, and this is a peak. Give another --column.")


def read_inputs(
    files: list[Path], site: Site, station: Station, names: Sequence[str] | None
) -> pd.DataFrame:
    """The `input_rows` for `names`, or for those of the `USUAL` ones that the record has."""
    sensor = sensor_of_means(station)
    columns = [name for name in names or () if name not in DERIVED]
    if find_archive(files[0]):
        if lacking := [name for name in columns if name != TEMP_AIR]:
            raise InputError(
                f"An archive has no {lacking[0]!r}. Choose among {TEMP_AIR}, "
                f"{', '.join(DERIVED)}, or give the logger's files."
            )
        weather = _archived_air(files, site, sensor)
    else:
        options = SiteOptions(tz=station.timezone, label=sensor.label) if site.config else site
        aliases = {TEMP_AIR: station.temp_air_column or TEMP_AIR}
        needed, optional = columns, USUAL if names is None else ()
        table = read_table(
            files,
            options,
            [aliases.get(n, n) for n in needed],
            [aliases.get(n, n) for n in optional],
        )
        found = {n: table.columns.get(aliases.get(n, n)) for n in (*needed, *optional)}
        weather = pd.DataFrame({n: v for n, v in found.items() if v is not None}, table.time)
    return input_rows(weather if names else weather.dropna(axis=1, how="all"), station, sensor)


def _archived_air(folder: list[Path], site: Site, sensor: Sensor) -> pd.DataFrame:
    """Thinned to a minute, so that years at 1 Hz fit in memory."""
    rows, parts = slice(None, None, max(int(60 / sensor.step), 1)), []
    for day in site.dataset(folder).days:
        if day.sensor.id == sensor.id:
            air = day.samples.extra.get(TEMP_AIR, np.full(len(day.samples), np.nan))
            parts.append(pd.DataFrame({TEMP_AIR: air[rows]}, day.samples.time[rows], copy=True))
    if not parts:
        raise InputError(f"The archive has no samples of {sensor.id}. Choose another --station.")
    return pd.concat(parts)
