"""How long the archive keeps things, in days. Left out, for ever."""

from typing import Annotated, TypeAlias

from msgspec import Meta

from sunsurge.config.section import Section

Days: TypeAlias = Annotated[int, Meta(ge=1, le=36500)]


class Retention(Section, frozen=True, kw_only=True):
    samples_days: Days | None = None
    """Samples and spectra. A day's summary and its overview for charts are always kept."""
    events_days: Days | None = None
    """Events, alarms, deliveries, cloud scenes and retrievals."""
    rejects_days: Days | None = None

    def __post_init__(self) -> None:
        if self.events_days and (self.samples_days or float("inf")) > self.events_days:
            raise ValueError(
                "samples cannot outlast their events; set `samples_days` to `events_days` or less"
            )
