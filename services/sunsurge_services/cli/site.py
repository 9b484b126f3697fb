"""The options of every command that takes files."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from cyclopts import Parameter

from sunsurge.config.network import Network
from sunsurge.core.errors import WarningText
from sunsurge.datasets.loader import Opener
from sunsurge.detection.sensor_day import SensorDay
from sunsurge.io.recording import Recording
from sunsurge.io.site import SiteOptions
from sunsurge_services.cli import terminal


@Parameter(name="*", group="Site")
@dataclass(frozen=True, kw_only=True)
class Site(SiteOptions):
    config: Path | None = None
    """A network's TOML file, in place of the other site options."""
    station: str | None = None
    """Which of the config's or the archive's stations to use."""
    trust: bool = False
    """Look for events even if the readings do not fit the sun at this site."""

    def open(self, files: Sequence[Path]) -> tuple[Network, Recording]:
        """The files' record, and the settings for it: a network of that one station."""
        return self.opener().recording(files)

    def days(self, paths: Sequence[Path]) -> tuple[Network, Iterator[SensorDay]]:
        """The days of files, or of one station in an archive's folder."""
        opened = self.opener().open(paths)
        return opened.network, opened.days

    def opener(
        self, warn: Callable[[WarningText], None] = terminal.warn, cod: Path | None = None
    ) -> Opener:
        return Opener(
            options=self,
            config=self.config,
            station=self.station,
            trust=self.trust,
            cod=cod,
            warn=warn,
            progress=terminal.progress,
        )
