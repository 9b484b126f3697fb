"""What the detector makes of each reading and each minute."""

import datetime as dt
import enum
from collections.abc import Iterator
from typing import ClassVar

import msgspec

from sunsurge.core.arrays import Codes, Floats, Times
from sunsurge.messages.detection import Fit
from sunsurge.messages.frame import Rows, Spectra
from sunsurge.messages.wire import Message


class Sky(enum.IntEnum):
    """A sample's sky class. It is undefined where k* is NaN or the sample is flagged."""

    UNDEFINED = 0
    CLOUDY = 1
    CLEAR = 2
    OVERIRRADIANCE = 3


SKY_NAMES = ("", "Clo", "CS", "OI")


class Quality(enum.IntEnum):
    """Why a sample is not trusted. A flagged sample makes no event, fit or plant alarm."""

    GOOD = 0
    MISSING = 1
    IMPOSSIBLE = 2
    NIGHT_LIGHT = 3
    STUCK = 4
    CEILING = 5
    CLOCK = 6
    SUSPECT = 7


QUALITY_NAMES = ("", *(flag.name.lower() for flag in Quality if flag))


class Samples(msgspec.Struct, kw_only=True):
    """One sensor's samples, as columns. Irradiance is in W/m2; NaN means undefined."""

    time: Times
    """These are the readings' own stamps, and not the middles of their intervals."""
    gti: Floats
    poa: Floats
    aoi: Floats
    gti_star: Floats
    k_star: Floats
    sky: Codes
    quality: Codes
    extra: dict[str, Floats] = {}
    """The columns that only some sensors have, by their names in `core.channels`."""

    def __len__(self) -> int:
        return len(self.time)

    def take(self, rows: Rows) -> "Samples":
        return Samples(
            **{name: getattr(self, name)[rows] for name in SAMPLE_COLUMNS},
            extra={name: column[rows] for name, column in self.extra.items()},
        )


SAMPLE_COLUMNS = tuple(name for name in Samples.__struct_fields__ if name != "extra")


class Windows(msgspec.Struct, kw_only=True):
    """Statistics of the good samples in windows of one length, one row for each closed minute."""

    end: Times
    count: Floats
    gti_mean: Floats
    gti_peak: Floats
    gti_star_mean: Floats
    k_star_mean: Floats
    k_star_peak: Floats
    ape_mean: Floats
    ramp: Floats
    """The largest change between neighbouring samples, up or down, in W/m2 per second."""
    oi_share: Floats


class Observation(Message, kw_only=True):
    """A run of one sensor's samples within one solar day, with their live values."""

    topic: ClassVar[str] = "observations"
    binary: ClassVar[bool] = True

    sensor: str
    date: dt.date
    samples: Samples
    spectra: Spectra | None = None
    windows: dict[int, Windows] = {}
    """By length in minutes, 1 and 10. Empty unless these samples closed a minute."""
    prior: Fit = Fit()
    """The fit that the day started from."""
    late: bool = False
    """The samples are not newer than the sensor's newest. They only join the day's final pass."""
    settings: bytes | None = None
    """A fingerprint of the settings under which the processor worked, if it gave one."""

    def split(self, max_bytes: int = 1_000_000) -> Iterator["Observation"]:
        """Give the same samples in observations that each fit a message, the windows last."""
        row_bytes = 8 * (len(SAMPLE_COLUMNS) + len(self.samples.extra))
        rows = max(
            1, max_bytes // (row_bytes + (self.spectra.values[0].nbytes if self.spectra else 0))
        )
        if len(self.samples) <= rows:
            yield self
            return
        for first in range(0, len(self.samples), rows):
            part = slice(first, first + rows)
            yield msgspec.structs.replace(
                self,
                samples=self.samples.take(part),
                spectra=self.spectra and self.spectra.take(part),
                windows=self.windows if part.stop >= len(self.samples) else {},
            )
