"""What a day's final pass takes over from the days before it.

The live detector builds the same history in the order of arrival. This one follows the order of
the stamps, so that a day gives the same result whenever its readings came.
"""

import datetime as dt
from typing import Self

import msgspec
from msgspec.structs import replace

from sunsurge.detection.fit import PRIOR_DAYS
from sunsurge.detection.quality import Trust
from sunsurge.detection.temperature import AirTemperature
from sunsurge.messages.day import Fit


class History(msgspec.Struct, frozen=True, kw_only=True):
    """A sensor at the end of a day.

    It holds nothing that can no longer matter. Two histories that a late reading set apart
    therefore become equal again, and the days after that need no new pass.
    """

    mounting: bytes
    """`Settings.mounting` of the day."""
    prior: Fit = Fit()
    fitted: dt.date = dt.date.min
    """The last day whose fit went into `prior`."""
    trust: Trust = msgspec.field(default_factory=Trust)
    temperature: AirTemperature = msgspec.field(default_factory=AirTemperature)
    plant: bytes | None = None
    """The saved state of the plant's model."""

    def with_prior(self, prior: Fit, date: dt.date) -> Self:
        """The history under which the day `date` starts from `prior`."""
        if prior.source == "poa":
            return replace(self, prior=prior, fitted=dt.date.min)
        is_recent = (date - self.fitted).days <= PRIOR_DAYS
        return replace(
            self, prior=prior, fitted=self.fitted if is_recent else date - dt.timedelta(1)
        )

    def on(self, date: dt.date, mounting: bytes) -> "History":
        """What still holds on a later day. A moved, turned or retimed sensor starts afresh."""
        if mounting != self.mounting:
            return History(mounting=mounting, temperature=self.temperature, plant=self.plant)
        if (date - self.fitted).days > PRIOR_DAYS:
            return self.with_prior(Fit(), date)
        return self
