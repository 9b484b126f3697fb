"""Downloading hourly irradiance from NASA POWER and PVGIS, for `sunsurge resource compare`.

It lies outside the library, which opens no sockets.
"""

import queue
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import requests
from msgspec.structs import replace
from pvlib import iotools

from sunsurge.config.analysis import Analysis
from sunsurge.config.site import Label
from sunsurge.core.errors import InputError
from sunsurge.detection.sensor_day import SensorDay
from sunsurge.messages.frame import Frame
from sunsurge.physics.mount import Mount
from sunsurge.pipeline.batch import analyze
from sunsurge.studies.resource.comparison import Record

Database: TypeAlias = Literal["nasa-power", "pvgis"]
_Hours: TypeAlias = "pd.Series[float]"

TIMEOUT_S = 120.0
"""Each request, which asks for at most one year, may take this long."""


class _Database(NamedTuple):
    name: str
    label: Label
    get: Callable[[Mount, pd.Timestamp, pd.Timestamp, str | None], _Hours]


def download_days(database: Database, like: Record, url: str | None) -> Iterator[SensorDay]:
    """Download and analyse the database's days for the place, plane and dates of a record.

    It blocks for up to `TIMEOUT_S` a year. A year that the database refuses is left out with a
    warning. Raises `InputError` if it refuses them all, or gives no usable answer.
    """
    source, mount = DATABASES[database], like.station.mount(like.sensor)
    times = pd.to_datetime(like.means.index.to_numpy(), unit="ms")
    sensor = replace(like.sensor, step=3600, label=source.label, kind="broadband")
    sensor = replace(sensor, ceiling=None, reference=None)
    station = replace(like.station, sensors=(sensor,), sources=(), plant=None)
    frames, refusals = [], []
    for year in sorted(set(times.year)):
        start, end = times[times.year == year][[0, -1]]
        try:
            hours = _request(source, mount, start, end, url)
        except requests.HTTPError as error:
            reason = error if error.response is None else f"status {error.response.status_code}"
            refusals.append(f"{source.name} refused {year}: {str(reason)[:300]!r}.")
        else:
            stamps = pd.DatetimeIndex(hours.index).as_unit("ms").astype("int64").to_numpy()
            values = {sensor.id: np.asarray(hours, np.float64)}
            frames.append(Frame(station=station.id, time=stamps, values=values))
    if not frames:
        raise InputError(f"{refusals[0]} Check that it covers this place and period.")
    for refusal in refusals:
        print(f"sunsurge: {refusal}", file=sys.stderr)
    return analyze(station, Analysis(), frames)


def _request(
    source: _Database, mount: Mount, start: pd.Timestamp, end: pd.Timestamp, url: str | None
) -> _Hours:
    """Ask in a thread, because pvlib waits for NASA POWER without a time limit."""
    answers: queue.SimpleQueue[_Hours | Exception] = queue.SimpleQueue()

    def ask() -> None:
        try:
            answers.put(source.get(mount, start, end, url))
        except Exception as error:  # noqa: BLE001  (the caller's thread deals with it)
            answers.put(error)

    threading.Thread(target=ask, daemon=True).start()
    try:
        answer = answers.get(timeout=TIMEOUT_S)
    except queue.Empty:
        answer = requests.Timeout()
    if isinstance(answer, InputError | requests.HTTPError):
        raise answer
    if isinstance(answer, Exception):
        # Only the kind is shown: the text would repeat the URL, which can hold a secret.
        raise InputError(
            f"{source.name} gave no usable answer ({type(answer).__name__}). Try again, or "
            "export a file from its website and give that to --against."
        )
    return answer


def _nasa_power(mount: Mount, start: pd.Timestamp, end: pd.Timestamp, url: str | None) -> _Hours:
    if mount.plane != "direct-normal" and (mount.plane != "fixed" or mount.tilt):
        raise InputError(
            "NASA POWER gives horizontal and direct-normal irradiance only. "
            "For another plane, use --download pvgis."
        )
    name = "ghi" if mount.plane == "fixed" else "dni"
    table, _ = iotools.get_nasa_power(
        mount.latitude, mount.longitude, start, end, [name], **{"url": url} if url else {}
    )
    return pd.Series(table[name], dtype=float)


def _pvgis(mount: Mount, start: pd.Timestamp, end: pd.Timestamp, url: str | None) -> _Hours:
    if mount.plane not in ("fixed", "global-normal"):
        raise InputError(
            f"PVGIS is asked only for fixed and global-normal planes, not {mount.plane}. "
            "Export a file from it, and give that to --against."
        )
    table, _ = iotools.get_pvgis_hourly(
        mount.latitude,
        mount.longitude,
        start.year,
        end.year,
        components=False,
        surface_tilt=mount.tilt,
        surface_azimuth=mount.azimuth,
        trackingtype=0 if mount.plane == "fixed" else 2,
        timeout=TIMEOUT_S,
        **{"url": url.rstrip("/") + "/"} if url else {},
    )
    return pd.Series(table["poa_global"], dtype=float)


DATABASES: dict[Database, _Database] = {
    "nasa-power": _Database("NASA POWER", "start", _nasa_power),
    "pvgis": _Database("PVGIS", "instant", _pvgis),
}
