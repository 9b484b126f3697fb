"""The early warning of overirradiance."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta

from sunsurge.config.section import Section


class Risk(Section, frozen=True, kw_only=True):
    model: Path | None = None
    """A file written by `sunsurge risk fit`. Left out, the model that sunsurge ships."""
    warn_above: Annotated[float, Meta(gt=0, lt=1)] | None = None
    """The probability from which `overirradiance_risk` fires. Left out, it never does."""
