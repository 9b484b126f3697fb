"""Which columns feed which channel, and how their numbers become W/m2."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from sunsurge.config.site import Sensor, Station
from sunsurge.core.arrays import Floats, Times
from sunsurge.core.channels import TEMP_AIR
from sunsurge.core.errors import InputError
from sunsurge.io.cells import CODES, HIGH_CODES
from sunsurge.io.columns import (
    Unit,
    find_column,
    find_unit,
    listed,
    parse_unit,
    to_celsius,
    weather_column,
)
from sunsurge.io.layout import Column, Layout
from sunsurge.messages.frame import Frame, Spectra


@dataclass(frozen=True)
class Channel:
    id: str
    columns: tuple[Column, ...]
    """One, or one for each wavelength."""
    factor: float = 1.0
    addend: float = 0.0
    energy: bool = False
    """The factor gives J/m2 in a step."""
    wavelength: Floats | None = None
    sensitivity: float | None = None

    def convert(self, values: Floats, step: float | None) -> None:
        """In place, one row for each column. Codes for a missing value become NaN."""
        codes = CODES if self.energy or self.sensitivity else np.r_[CODES, HIGH_CODES]
        odd = ~((values > CODES.max()) & (values < HIGH_CODES.min()))
        rare = values[odd]
        values[odd] = np.where(np.isin(rare, codes) | (np.abs(rare) > 1e30), np.nan, rare)
        if self.energy and not step:
            raise InputError(
                f"{self.columns[0].title!r} is the energy of an interval, and one row does not "
                "show how long that is. Give a longer file, or a config with the sensor's `step`."
            )
        factor = self.factor / step if self.energy and step else self.factor
        if self.sensitivity:
            values /= self.sensitivity
        elif (factor, self.addend) != (1, 0):
            values[:] = values * factor + self.addend


def irradiance(name: str, column: Column, unit: str | None) -> Channel:
    """`unit` is the user's. With none from the user or the header, the column is in W/m2."""
    found = (parse_unit(unit) if unit else find_unit(column.title)) or Unit("", 1.0)
    if unit and found.spectral:
        found = find_unit(column.title) or Unit("", 1.0)
    return Channel(name, (column,), found.factor, energy=found.energy)


def temperature(name: str, column: Column) -> Channel:
    return Channel(name, (column,), *to_celsius(column.title))


def station_channels(
    layout: Layout, station: Station, only: Collection[str] | None = None
) -> list[Channel]:
    """Those of the station's sensors that the file holds, and its air temperature."""
    sensors = [each for each in station.sensors if only is None or each.id in only]
    spectral = [each for each in sensors if each.kind == "spectral"]
    if len(spectral) > 1 and layout.wavelength is not None:
        raise InputError(
            f"It holds one spectrum, and the station has {len(spectral)} spectral sensors. "
            "Give a config with only the sensor that wrote it."
        )
    channels = [found for each in sensors if (found := _channel(layout, each, station.files.unit))]
    if not channels:
        wanted = ("a spectrum" if each in spectral else each.column or each.id for each in sensors)
        raise InputError(
            f"It has none of the station's columns ({listed(wanted)}). "
            f"Its columns of numbers: {listed(each.name for each in layout.columns)}."
        )
    if station.temp_air_column:
        air = find_column(layout.columns, station.temp_air_column)
    else:
        air = weather_column(layout.columns, TEMP_AIR)
    return channels + ([temperature(TEMP_AIR, air)] if air else [])


def to_frame(station: str, channels: Sequence[Channel], time: Times, values: Floats) -> Frame:
    """`values` has one row for each of the channels' columns."""
    frame, row = Frame(station=station, time=time), 0
    for channel in channels:
        if channel.wavelength is None:
            frame.values[channel.id] = values[row]
        else:
            spectra = np.ascontiguousarray(values[row : row + len(channel.columns)].T, np.float32)
            frame.spectra[channel.id] = Spectra(channel.wavelength, spectra)
        row += len(channel.columns)
    return frame


def convert(channels: Sequence[Channel], values: Floats, step: float | None) -> None:
    row = 0
    for channel in channels:
        channel.convert(values[row : row + len(channel.columns)], step)
        row += len(channel.columns)


def _channel(layout: Layout, sensor: Sensor, unit: str | None) -> Channel | None:
    if sensor.kind == "spectral":
        if layout.wavelength is None:
            return None
        columns = layout.columns[: len(layout.wavelength)]
        units = (parse_unit(unit) if unit else None, find_unit(columns[0].title))
        factor = next((each.factor for each in units if each and each.spectral), 1.0)
        return Channel(
            sensor.id, columns, factor, wavelength=layout.wavelength, sensitivity=sensor.sensitivity
        )
    if not (column := find_column(layout.columns, sensor.column or sensor.id)):
        return None
    if sensor.sensitivity:
        return Channel(sensor.id, (column,), sensitivity=sensor.sensitivity)
    return irradiance(sensor.id, column, unit)
