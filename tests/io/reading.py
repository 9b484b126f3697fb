"""A whole record in a form that is easy to assert on."""

import contextlib
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from sunsurge.config.site import Station
from sunsurge.core.errors import InputError
from sunsurge.io.recording import read_recording
from sunsurge.io.site import SiteOptions
from sunsurge.messages.frame import Frame, join
from sunsurge_services.runtime.flags import with_flags


@dataclass
class Read:
    format: str
    station: Station
    frame: Frame
    warnings: list[str]

    @property
    def sensor(self):
        return self.station.sensors[0]

    @property
    def place(self):
        return self.station.latitude, self.station.longitude, self.station.altitude

    @property
    def time(self):
        return self.frame.time.tolist()

    @property
    def values(self):
        return listed(self.frame.values[self.sensor.id])

    @property
    def temp_air(self):
        return listed(self.frame.values["temp_air"])

    @property
    def spectra(self):
        return self.frame.spectra[self.sensor.id]


def read_paths(*paths, station=None, **options):
    recording = read_recording(paths, station or SiteOptions(**options))
    frame = join(list(recording.frames()))
    return Read(recording.files[0].layout.format, recording.station, frame, warnings_of(recording))


def warnings_of(recording):
    """The warnings as the command line words them."""
    return [with_flags(warning) for warning in recording.warnings]


@contextlib.contextmanager
def refused(pattern):
    """Expect an `InputError` that matches `pattern` as the command line words it."""
    with pytest.raises(InputError) as raised:
        yield
    assert re.search(pattern, with_flags(raised.value))


def listed(values):
    """Rounded past a unit conversion's error, with None for a missing value."""
    return [None if np.isnan(value) else round(float(value), 6) for value in values]


def milliseconds(index):
    return pd.DatetimeIndex(index).as_unit("ms").asi8.tolist()


def utc(start, count, step="1min"):
    return milliseconds(pd.date_range(start, periods=count, freq=step))
