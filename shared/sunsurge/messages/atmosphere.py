"""The atmosphere that a clear-sky spectrum shows."""

from typing import ClassVar, Literal, TypeAlias

from sunsurge.messages.wire import Record

Turbidity: TypeAlias = Literal["clean", "clear", "turbid", "very_turbid"]


class Atmosphere(Record, kw_only=True):
    """One retrieval. `time` is the stamp of its spectrum.

    A parameter that the spectrum does not determine is None, and so is its `_sd`, which is its
    standard uncertainty.
    """

    topic: ClassVar[str] = "atmosphere"

    sensor: str
    ozone_cm: float | None
    beta: float | None
    """Angstrom's turbidity: the aerosol optical depth at 1 um."""
    water_cm: float | None
    ozone_cm_sd: float | None = None
    beta_sd: float | None = None
    water_cm_sd: float | None = None
    turbidity: Turbidity | None = None
    zenith: float
    scale: float = 1.0
    """The grey factor between measurement and model: thin cloud, dirt or calibration."""
    rmbe_percent: float
    """Measured minus modelled, over the mean of the measured."""
    rrmse_percent: float

    @property
    def revision(self) -> int:
        """`id` names an interval, whose earliest retrieval is the one to keep."""
        return -self.time
