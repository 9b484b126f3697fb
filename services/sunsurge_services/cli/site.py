"""The options of every command that takes files."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

from cyclopts import Parameter

from sunsurge.config.loading import load_config
from sunsurge.config.network import Network
from sunsurge.errors import InputError
from sunsurge.formats.options import SiteOptions
from sunsurge.formats.recording import Recording, open_recording


@Parameter(name="*", group="Site")
@dataclass(frozen=True, kw_only=True)
class Site(SiteOptions):
    config: Path | None = None
    """A network's TOML file, in place of the other site options."""
    station: str | None = None
    """Which of the config's stations the files are from."""

    def open(self, files: list[Path]) -> tuple[Network, Recording]:
        """The files' record, and the settings for it: a network of that one station."""
        from msgspec.structs import replace

        if self.config is None:
            if self.station is not None:
                raise InputError("--station names a station in a config. Add --config FILE.")
            recording = open_recording(files, self)
            return Network(stations=(recording.station,)), recording

        names = [field.name for field in dataclasses.fields(SiteOptions)]
        if given := [name for name in names if getattr(self, name) is not None]:
            raise InputError(f"--config replaces --{given[0]}. Give one or the other.")
        network = load_config(self.config)
        if self.station is None and len(network.stations) > 1:
            raise InputError(f"{self.config} has several stations. Choose one with --station.")
        recording = open_recording(files, network.station(self.station or network.stations[0].id))
        return replace(network, stations=(recording.station,)), recording
