"""The library's public calls. Users reach them as `sunsurge.analyze` and so on."""

import contextlib
import datetime as dt
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias, get_args, get_type_hints

import msgspec
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from sunsurge.config.loading import load_config as load_config
from sunsurge.config.network import Network as Network
from sunsurge.config.site import DateOrder, Label, Plane
from sunsurge.core.arrays import Floats
from sunsurge.core.errors import InputError as InputError
from sunsurge.core.errors import Option, SunsurgeError, UserMessage, WarningText
from sunsurge.datasets.loader import Opener, choose_station
from sunsurge.datasets.series import open_series
from sunsurge.io.site import SiteOptions
from sunsurge.io.tables.frames import Span, data_frames
from sunsurge.physics import ape, extrapolation
from sunsurge.physics.ape import integrate
from sunsurge.physics.extrapolation import require_band
from sunsurge.pipeline import batch as analysis
from sunsurge.store.archive import Archive
from sunsurge.store.database import find_archive

StrPath: TypeAlias = str | os.PathLike[str]


class DataWarning(UserWarning):
    """Something about the data that a user should hear, such as skipped rows."""


@dataclass(frozen=True, eq=False, repr=False)
class Tables:
    """The three tables of `sunsurge analyze`. Times are in UTC, and irradiance in W/m2."""

    samples: pd.DataFrame
    events: pd.DataFrame
    days: pd.DataFrame

    def __repr__(self) -> str:
        counts = (f"{len(table):,} {name}" for name, table in vars(self).items())
        return f"<Tables: {', '.join(counts)}>"


def analyze(
    files: StrPath | Iterable[StrPath],
    *,
    lat: float | None = None,
    lon: float | None = None,
    altitude: float | None = None,
    tilt: float | None = None,
    azimuth: float | None = None,
    plane: Plane | None = None,
    tz: str | None = None,
    column: str | int | None = None,
    label: Label | None = None,
    unit: str | None = None,
    sensitivity: float | None = None,
    time_column: str | None = None,
    date_order: DateOrder | None = None,
    sheet: str | None = None,
    extrapolation: Literal["thesis", "atmosphere"] | None = None,
    config: Network | StrPath | None = None,
    station: str | None = None,
    cod: StrPath | None = None,
    trust: bool = False,
) -> Tables:
    """Find overirradiance in one station's files, folders or globs.

    Each keyword is the option of `sunsurge analyze` of the same name. What a file's header
    states need not be given, and `config` replaces the description of the site.
    """
    options = _site_options(locals())
    paths = [Path(each) for each in ([files] if isinstance(files, str | os.PathLike) else files)]
    with _python_messages() as warn:
        opened = Opener(
            options=options,
            config=config if config is None or isinstance(config, Network) else Path(config),
            station=station,
            trust=trust,
            cod=None if cod is None else Path(cod),
            warn=warn,
        ).open(paths)
        return Tables(*data_frames(opened.network, opened.days))


def analyze_series(
    irradiance: "pd.Series[float]",
    *,
    lat: float,
    lon: float,
    altitude: float | None = None,
    tilt: float | None = None,
    azimuth: float | None = None,
    plane: Plane | None = None,
    label: Label | None = None,
    trust: bool = False,
) -> Tables:
    """Find overirradiance in W/m2, indexed by times with a zone. NaN is flagged as missing."""
    options = _site_options(locals())
    with _python_messages() as warn:
        network, frame = open_series(irradiance, Opener(options=options, trust=trust, warn=warn))
        return Tables(
            *data_frames(network, analysis.analyze(network.stations[0], network.analysis, [frame]))
        )


def read_archive(
    folder: StrPath,
    station: str | None = None,
    start: dt.datetime | dt.date | str | None = None,
    end: dt.datetime | dt.date | str | None = None,
) -> Tables:
    """One station's results from `start` up to, and without, `end`. The archive may be in use.

    A bound is a time with a zone, or a date, which stands for the start of that solar day.
    """
    with _python_messages(), Archive(find_archive(Path(folder)) or Path(folder)) as archive:
        network = archive.network(choose_station(station, archive.station_ids()))
        span = Span.of(start, end, network.stations[0])
        days = archive.sensor_days(network.stations[0].id, *span.dates(network.stations[0]))
        return Tables(*data_frames(network, days, span))


def average_photon_energy(wavelength: ArrayLike, spectra: ArrayLike) -> NDArray[np.float64]:
    """APE in eV over 350-1050 nm, of W/m2/nm along the last axis, at rising wavelengths in nm.

    It is NaN in the dark, and where a bin inside the band is NaN.
    """
    grid, rows, shape = _spectra(wavelength, spectra)
    return ape.average_photon_energy(grid, rows).reshape(shape)


def extrapolated_gti(wavelength: ArrayLike, spectra: ArrayLike) -> NDArray[np.float64]:
    """The W/m2 of 280-4000 nm, from 350-1050 nm (Zamalloa Jara 2024, eq. 3.1).

    The arguments are those of `average_photon_energy`. NaN inside the band gives NaN.
    """
    grid, rows, shape = _spectra(wavelength, spectra)
    uv, vis, ir = integrate(grid, rows, tuple(ape.BANDS.values())).irradiance
    return extrapolation.extrapolated_gti(uv, vis, ir).reshape(shape)


def _site_options(arguments: Mapping[str, object]) -> SiteOptions:
    """The site options among a call's arguments, checked as the command line's parser would."""
    options = {}
    for name, kind in get_type_hints(SiteOptions).items():
        value = arguments.get(name)
        value = value.item() if isinstance(value, np.generic) else value
        value = str(value) if name == "column" and isinstance(value, int) else value
        try:
            options[name] = msgspec.convert(value, kind)
        except msgspec.ValidationError:
            wanted = get_args(kind)[0]
            choices = " or ".join(map(repr, get_args(wanted))) or f"a {wanted.__name__}"
            raise InputError(f"`{name}` is {value!r}. Give {choices}.") from None
    return SiteOptions(**options)


def _spectra(wavelength: ArrayLike, spectra: ArrayLike) -> tuple[Floats, Floats, tuple[int, ...]]:
    """The grid, one row for each spectrum, and the shape that a result has."""
    try:
        grid, values = np.asarray(wavelength, np.float64), np.asarray(spectra, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"Wavelengths and spectra must be arrays of numbers: {error}.") from None
    if values.shape[-1:] != grid.shape or grid.ndim != 1:
        raise InputError(
            f"The wavelengths have the shape {grid.shape} and the spectra {values.shape}. "
            "Give each spectrum as a row, with one value for each wavelength."
        )
    require_band(grid)
    return grid, values.reshape(-1, len(grid)), values.shape[:-1]


@contextlib.contextmanager
def _python_messages() -> Iterator[Callable[[WarningText], None]]:
    """Word the block's errors and warnings for a Python caller, and yield the warn function."""
    data_warnings: list[WarningText] = []
    try:
        yield data_warnings.append
    except SunsurgeError as error:
        # The public API has one error class, so callers catch a storage outage by it too.
        raise InputError(error.message.render(_as_keyword)) from None
    finally:
        # Warnings wait until here, where the caller's line is a known number of frames away.
        for warning in data_warnings:
            warnings.warn(UserMessage(warning).render(_as_keyword), DataWarning, stacklevel=4)


def _as_keyword(option: Option) -> str:
    return f"`{option.name}=True`" if option.value is True else str(option)
