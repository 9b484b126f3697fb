"""One sensor's finished day as a Parquet file, which pandas, DuckDB or R can read as it is."""

import datetime as dt
from pathlib import Path
from typing import BinaryIO

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from msgspec.structs import replace

from sunsurge.core.channels import TEMP_AIR, TEMP_AIR_AGE
from sunsurge.core.errors import InputError
from sunsurge.detection.sensor_day import SensorDay
from sunsurge.messages.detection import Fit
from sunsurge.messages.frame import Spectra
from sunsurge.messages.observation import SAMPLE_COLUMNS, Observation, Samples
from sunsurge.store.catalog import DayKey

VERSION = 1
_LIVE = ("gti_star", "k_star", "sky", "quality")
_TEMP_AIR_LIVE = f"{TEMP_AIR}_live"
OWN_COLUMNS = frozenset(
    {*SAMPLE_COLUMNS, *(f"{name}_live" for name in _LIVE), _TEMP_AIR_LIVE, "spectrum"}
)
"""Names that an extra column cannot have."""

_COMPUTED = ("poa", "aoi", "gti_star", "k_star", "gti_star_live", "k_star_live")
_ENCODINGS = {"time": "DELTA_BINARY_PACKED"} | dict.fromkeys(_COMPUTED, "BYTE_STREAM_SPLIT")
"""These pack smooth columns tighter. Readings, which have few digits, do better without."""


class UnreadableDayError(InputError):
    """A day's file cannot be read. The fault is the archive's, and not the request's."""


class _Header(msgspec.Struct):
    v: int
    prior: Fit
    wavelength: list[float] | None
    settings: list[dict[str, object]] = []
    """The settings that made the day, each with the stamp from which it applied."""


def write_day(file: BinaryIO, day: SensorDay) -> None:
    """Write a day's final values, with the live ones beside them in columns named `*_live`."""
    columns = {name: getattr(day.samples, name) for name in SAMPLE_COLUMNS}
    columns["time"] = pa.array(day.samples.time, pa.timestamp("ms", "UTC"))
    columns |= {f"{name}_live": getattr(day.live, name) for name in _LIVE}
    columns |= sorted(day.samples.extra.items())
    # A later pass must be able to tell a temperature that was measured from one that was held.
    if TEMP_AIR_AGE in day.live.extra:
        columns[TEMP_AIR_AGE] = day.live.extra[TEMP_AIR_AGE]
    air = day.live.extra.get(TEMP_AIR)
    if air is not None and not np.array_equal(air, columns[TEMP_AIR], equal_nan=True):
        columns[_TEMP_AIR_LIVE] = air
    wavelength = None
    if day.spectra:
        wavelength = day.spectra.wavelength.tolist()
        flat = day.spectra.values.ravel()
        columns["spectrum"] = pa.FixedSizeListArray.from_arrays(flat, len(wavelength))
    settings: list[dict[str, object]] = [
        {"start": start, "settings": made_by} for start, made_by in day.periods
    ]
    header = msgspec.json.encode(_Header(VERSION, day.prior, wavelength, settings))

    pq.write_table(
        pa.table(columns, metadata={"sunsurge": header}),
        file,
        compression="zstd",
        use_dictionary=False,
        column_encoding=_ENCODINGS,
        write_page_checksum=True,
    )


def read_day(
    source: Path | BinaryIO, key: DayKey, location: str, with_spectra: bool = True
) -> tuple[Observation, Samples]:
    """Return the day with its live values, and its final samples.

    Raises `UnreadableDayError`, whose message names the file by `location`.
    """
    try:
        with pq.ParquetFile(source, page_checksum_verification=True) as file:
            names = [name for name in file.schema_arrow.names if with_spectra or name != "spectrum"]
            table = file.read(names)
        text = table.schema.metadata[b"sunsurge"]
        # The version is read by itself, because a newer header may not decode as ours.
        is_newer = msgspec.json.decode(text)["v"] > VERSION
        header = None if is_newer else msgspec.json.decode(text, type=_Header)
    except (OSError, ValueError, KeyError, TypeError, msgspec.MsgspecError) as error:
        raise UnreadableDayError(
            f"Cannot read {location} ({error}). Restore it from a backup."
        ) from None
    if header is None:
        raise UnreadableDayError(f"{location} was written by a newer sunsurge. Upgrade to open it.")

    spectra = None
    if with_spectra and header.wavelength is not None:
        flat = table["spectrum"].combine_chunks().flatten().to_numpy()
        spectra, table = Spectra(np.array(header.wavelength), flat), table.drop(["spectrum"])
    columns = {name: table[name].to_numpy() for name in table.column_names}
    columns["time"] = columns["time"].view(np.int64)
    live = {name: columns.pop(f"{name}_live") for name in _LIVE}
    air = {TEMP_AIR: columns.pop(_TEMP_AIR_LIVE)} if _TEMP_AIR_LIVE in columns else {}
    if TEMP_AIR_AGE in columns:
        air[TEMP_AIR_AGE] = columns.pop(TEMP_AIR_AGE)
    final = Samples(**{name: columns.pop(name) for name in SAMPLE_COLUMNS}, extra=columns)
    observation = Observation(
        station=key.station,
        sensor=key.sensor,
        date=dt.date.fromisoformat(key.date),
        samples=replace(final, **live, extra=final.extra | air),
        spectra=spectra,
        prior=header.prior,
    )
    return observation, final
