"""The sky over a station: the air that a spectrum shows, and the clouds that a satellite saw."""

from typing import ClassVar, Literal, TypeAlias

import msgspec

from sunsurge.messages.wire import Record

Turbidity: TypeAlias = Literal["clean", "clear", "turbid", "very_turbid"]
"""These are the classes of `physics.retrieval`, repeated so that messages need no scipy."""
CloudClass: TypeAlias = Literal["clear", "thin", "thick", "unknown"]

THICK_COD = 3.0
"""Cloud is thick from this optical depth (Zamalloa Jara 2024)."""


class Atmosphere(Record, kw_only=True):
    """The atmosphere retrieved from one clear spectrum, whose stamp is `time`.

    A parameter that the spectrum does not determine is None, and so is its `_sd`, which is its
    standard uncertainty.
    """

    topic: ClassVar[str] = "atmosphere"

    sensor: str
    ozone_cm: float | None
    beta: float | None
    """Angstrom's turbidity is the aerosol optical depth at 1 um."""
    water_cm: float | None
    ozone_cm_sd: float | None = None
    beta_sd: float | None = None
    water_cm_sd: float | None = None
    turbidity: Turbidity | None = None
    zenith: float
    scale: float = 1.0
    """This is the scale factor from model to measurement: thin cloud, dirt or calibration."""
    rmbe_percent: float
    """This is the mean of measured minus modelled, over the mean of the measured."""
    rrmse_percent: float

    @property
    def revision(self) -> int:
        """`id` names an interval, whose earliest retrieval is the one to keep."""
        return -self.time


class Patch(msgspec.Struct, frozen=True):
    """A small square map of optical depth, with the station in its middle cell."""

    cell_km: float
    cod: list[list[float | None]]
    """Rows run from north to south, each from west to east. 0 is clear and None is unknown."""


class Cloud(Record, kw_only=True):
    """One scene at one station. `time` is the middle of the scan.

    The neighbourhood is the pixels within `radius_km`. Its figures count known pixels only,
    and are None if there are none.
    """

    topic: ClassVar[str] = "clouds"

    cod: float | None
    """This is the optical depth in the station's own pixel: 0 if clear, and None if unknown."""
    cloud: CloudClass
    cloud_fraction: float | None = None
    thick_fraction: float | None = None
    cod_median: float | None = None
    """The median is of the cloudy pixels, and is 0 if all are clear."""
    cod_max: float | None = None
    known_fraction: float | None = None
    radius_km: float | None = None
    cloud_height_m: float | None = None
    """Parallax was corrected for this height above sea level, if it was corrected."""
    source: str = ""
    """This names the satellite and product, or the file's variable."""
    simulated: bool = False
    patch: Patch | None = None
    """It is left out of the copy that an event carries."""

    @property
    def thick_broken(self) -> bool | None:
        """Whether a tenth of the neighbourhood is thick cloud and a tenth of it is clear."""
        if self.cloud_fraction is None or self.thick_fraction is None:
            return None
        return self.thick_fraction >= 0.1 and self.cloud_fraction <= 0.9


def cloud_class(cod: float | None) -> CloudClass:
    """Class a pixel by its cloud optical depth, which is 0 if clear and None if unknown."""
    if cod is None:
        return "unknown"
    return "thick" if cod >= THICK_COD else "thin" if cod > 0 else "clear"
