"""What is done with spectra beyond detection."""

from typing import Annotated

from msgspec import Meta

from sunsurge.config.section import Positive, Section


class Retrieval(Section, frozen=True, kw_only=True):
    interval_minutes: Annotated[float, Meta(ge=0, le=1440)] = 10.0
    """The first clear spectrum of each interval is used. With 0, every clear one is."""
    max_zenith: Annotated[float, Meta(gt=0, le=85)] = 75.0
    """Degrees. The same limit holds for the angle of incidence."""
    angstrom_exponent: Annotated[float, Meta(ge=0, le=3)] = 1.14
    albedo: Annotated[float, Meta(ge=0, le=1)] = 0.2
    calibration_percent: Annotated[float, Meta(ge=0, le=50)] = 3.0
    """The standard uncertainty of the instrument's scale."""
    max_rrmse_percent: Positive = 10.0
    """A worse fit than this is not of a clear sky, and determines nothing."""


class Spectrum(Section, frozen=True, kw_only=True):
    max_aoi: Annotated[float, Meta(gt=0, le=90)] = 30.0
    """Degrees. APE statistics take the samples with a smaller angle of incidence."""
    retrieval: Retrieval = Retrieval()
