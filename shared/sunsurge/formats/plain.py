"""CSV files whose first column is the time."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from sunsurge.config.sensor import Sensor
from sunsurge.config.station import Station
from sunsurge.errors import InputError
from sunsurge.formats.options import SiteOptions
from sunsurge.messages.frame import Frame, Spectra
from sunsurge.times import parse_zone


class PlainRecording:
    def __init__(self, paths: Sequence[Path], site: SiteOptions | Station) -> None:
        self.warnings: list[str] = []
        self.doubtful = False
        table = pd.concat(pd.read_csv(path, index_col=0) for path in paths)
        index = pd.DatetimeIndex(pd.to_datetime(table.index, format="ISO8601"))
        zone = site.timezone if isinstance(site, Station) else site.tz
        if index.tz is None:
            if zone is None:
                raise InputError("The file states no time zone. Add --tz.")
            index = index.tz_localize(parse_zone(zone))
        time = index.tz_convert(None).to_numpy().astype("M8[ms]").astype(np.int64)
        spectral = str(table.columns[0]).replace(".", "").isdigit()
        if isinstance(site, Station):
            self.station = site
        else:
            if site.lat is None or site.lon is None:
                raise InputError("The file states no position. Add --lat and --lon.")
            sensor = Sensor(
                id="spectrum" if spectral else "gti",
                column=site.column or "ghi",
                kind="spectral" if spectral else "broadband",
                step=float(np.median(np.diff(time))) / 1000,
                tilt=site.tilt or 0,
                azimuth=site.azimuth,
                plane=site.plane or "fixed",
                label=site.label or "instant",
            )
            self.station = Station(
                id="station",
                latitude=site.lat,
                longitude=site.lon,
                altitude=site.altitude,
                timezone=zone,
                sensors=(sensor,),
            )
        self._frame = Frame(station=self.station.id, time=time)
        for each in self.station.sensors:
            if each.kind == "spectral":
                wavelength = table.columns.to_numpy().astype(float)
                self._frame.spectra[each.id] = Spectra(wavelength, table.to_numpy(np.float32))
            else:
                column = table[each.column or each.id].to_numpy(float)
                self._frame.values[each.id] = column / (each.sensitivity or 1)
        if "temp_air" in table:
            self._frame.values["temp_air"] = table["temp_air"].to_numpy(float)

    def frames(self, progress: Callable[[float], None] | None = None) -> Iterator[Frame]:
        yield from self._frame.split()
