"""The options that describe a site, which every command that takes files shares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from cyclopts import Parameter
from msgspec.structs import replace

from sunsurge.config.network import Network
from sunsurge.core.errors import WarningText
from sunsurge.datasets.loader import Dataset, DatasetLoader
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

    def dataset(self, paths: Sequence[Path]) -> Dataset:
        """Load files of readings, or one station of the archive in a folder."""
        return self.loader().load(paths)

    def open(self, files: Sequence[Path]) -> tuple[Network, Recording]:
        """Read files without analysing them, and build a network in which to replay them.

        The network has the files' station alone, and none of the config's hooks.
        """
        loader = self.loader()
        recording = loader.recording(files)
        if loader.network is None:
            return Network(stations=(recording.station,)), recording
        return replace(loader.network, stations=(recording.station,), hooks=()), recording

    def loader(
        self, warn: Callable[[WarningText], None] = terminal.warn, cod: Path | None = None
    ) -> DatasetLoader:
        """Return a loader for these options that reports its progress on the terminal."""
        return DatasetLoader(
            options=self,
            config=self.config,
            station=self.station,
            trust=self.trust,
            cod=cod,
            warn=warn,
            progress=terminal.progress,
        )
