"""The options of every command that takes files."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from cyclopts import Parameter
from msgspec.structs import replace

from sunsurge.analysis import analyze
from sunsurge.config.loading import load_config
from sunsurge.config.network import Network
from sunsurge.config.station import Station
from sunsurge.detection.sensor_day import SensorDay
from sunsurge.errors import InputError
from sunsurge.formats.options import SiteOptions
from sunsurge.formats.recording import Recording, open_recording
from sunsurge.store.archive import Archive
from sunsurge.store.database import find_archive
from sunsurge_services.cli.terminal import progress, warn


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
        network = self._network()
        site: SiteOptions | Station = self
        if network:
            site = network.station(self._choose([each.id for each in network.stations]))
        with progress("Reading") as report:
            recording = open_recording(files, site, report)
        for sentence in recording.warnings:
            warn(sentence)
        station = recording.station
        if recording.doubtful and not self.trust:
            warn("Every sample is flagged, and makes no event. Mend that, or give --trust.")
            sensors = tuple(replace(sensor, trusted=False) for sensor in station.sensors)
            station = replace(station, sensors=sensors)
        return _only(station, network), recording

    def days(self, paths: Sequence[Path]) -> tuple[Network, Iterator[SensorDay]]:
        """The days of files, or of one station in an archive's folder."""
        if len(paths) == 1 and (folder := find_archive(paths[0])):
            return self._archived(folder)
        network, recording = self.open(paths)

        def days() -> Iterator[SensorDay]:
            with progress("Analysing") as report:
                yield from analyze(network, recording.frames(report))

        return network, days()

    def _archived(self, folder: Path) -> tuple[Network, Iterator[SensorDay]]:
        self._refuse_site_options("An archive knows its stations, and")
        archive = Archive(folder)
        stored = archive.network(self._choose(archive.station_ids()))
        station = stored.stations[0].id
        network = stored
        if self.config is not None and (given := load_config(self.config)):
            network = _only(given.station(station), given)

        def days() -> Iterator[SensorDay]:
            with archive, progress("Reading the archive") as report:
                keys = archive.day_keys(station)
                for done, key in enumerate(keys):
                    report(done / len(keys))
                    yield archive.sensor_day(key, stored)

        return network, days()

    def _network(self) -> Network | None:
        if self.config is None:
            if self.station is not None:
                raise InputError("--station names a station in a config. Add --config FILE.")
            return None
        self._refuse_site_options("--config")
        return load_config(self.config)

    def _refuse_site_options(self, subject: str) -> None:
        for field in dataclasses.fields(SiteOptions):
            if getattr(self, field.name) != field.default:
                flag = field.name.replace("_", "-")
                raise InputError(f"{subject} replaces --{flag}. Leave that out.")

    def _choose(self, ids: Sequence[str]) -> str:
        if self.station is None and len(ids) != 1:
            raise InputError(f"Choose a station with --station: {', '.join(ids[:20])}.")
        return self.station or ids[0]


def _only(station: Station, network: Network | None) -> Network:
    return (
        replace(network, stations=(station,), hooks=()) if network else Network(stations=(station,))
    )
