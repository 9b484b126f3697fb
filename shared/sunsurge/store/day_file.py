"""One sensor's finished day as a Parquet file, which pandas, DuckDB or R can read as it is."""

import datetime as dt
import hashlib
import os
from pathlib import Path
from typing import NamedTuple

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


class DayKey(NamedTuple):
    station: str
    sensor: str
    date: str

    def path(self, archive: Path) -> Path:
        return archive / "samples" / self.station / self.sensor / f"{self.date}.parquet"


class _Header(msgspec.Struct):
    v: int
    prior: Fit
    wavelength: list[float] | None
    settings: list[dict[str, object]] = []
    """Those that made the day, each with the stamp from which it applied."""


def write_day(archive: Path, key: DayKey, day: SensorDay) -> str:
    """The file is whole and on disk, or it is as it was before. Gives its `digest`."""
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

    path = key.path(archive)
    is_first = not path.parent.is_dir()
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            table = pa.table(columns, metadata={"sunsurge": header})
            pq.write_table(
                table,
                file,
                compression="zstd",
                use_dictionary=False,
                column_encoding=_ENCODINGS,
                write_page_checksum=True,
            )
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    sync_folder(path.parent)
    if is_first:
        for folder in path.parents[1:4]:
            sync_folder(folder)
    return digest(path)


def read_day(archive: Path, key: DayKey, with_spectra: bool = True) -> tuple[Observation, Samples]:
    """The day with its live values, and its final samples."""
    path = key.path(archive)
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            names = [name for name in file.schema_arrow.names if with_spectra or name != "spectrum"]
            table = file.read(names)
        text = table.schema.metadata[b"sunsurge"]
        is_newer = msgspec.json.decode(text)["v"] > VERSION
        header = None if is_newer else msgspec.json.decode(text, type=_Header)
    except (OSError, ValueError, KeyError, TypeError, msgspec.MsgspecError) as error:
        raise InputError(f"Cannot read {path} ({error}). Restore it from a backup.") from None
    if header is None:
        raise InputError(f"{path} was written by a newer sunsurge. Upgrade to open it.")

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


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sync_folder(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
