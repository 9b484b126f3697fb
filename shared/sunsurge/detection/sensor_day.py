"""The unit that every study works on, whether it comes from files or from an archive."""

import datetime as dt
from dataclasses import dataclass, field

from sunsurge.config.sensor import Sensor
from sunsurge.config.station import Station
from sunsurge.detection.history import History
from sunsurge.detection.settings import Period
from sunsurge.messages.day import Day, Fit
from sunsurge.messages.event import Event
from sunsurge.messages.frame import Spectra
from sunsurge.messages.observation import Samples
from sunsurge.physics.clearsky import Curve


@dataclass(frozen=True, kw_only=True)
class SensorDay:
    """One sensor's solar day after the final pass. Days come by date, then by sensor."""

    station: Station
    sensor: Sensor
    curve: Curve
    samples: Samples
    """In rising time, with the final GTI*, k* and sky."""
    live: Samples
    """The same samples with the values that they had live."""
    spectra: Spectra | None
    """One row for each sample."""
    events: list[Event]
    day: Day
    prior: Fit = field(default_factory=Fit)
    """The fit that the day started from."""
    periods: tuple[Period, ...] = ()
    """The settings that made it, if it has just come from its final pass."""
    history: History | None = None
    """What the next day starts from, likewise."""

    @property
    def date(self) -> dt.date:
        return self.day.date
