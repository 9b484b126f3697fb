"""From files or an archive, and what a user says of them, to one station's days.

The commands and the public library calls both go through here.
"""

import bisect
import contextlib
import dataclasses
import datetime as dt
import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeAlias

from msgspec.structs import replace

from sunsurge.config.analysis import Satellite
from sunsurge.config.loading import load_config
from sunsurge.config.network import Network
from sunsurge.config.site import Station
from sunsurge.core.errors import InputError, MessagePart, Option, UserMessage, WarningText
from sunsurge.core.times import DAY, day_start
from sunsurge.detection.sensor_day import SensorDay
from sunsurge.io.recording import Recording, open_recording
from sunsurge.io.site import SiteOptions
from sunsurge.messages.atmosphere import Cloud
from sunsurge.messages.detection import Event
from sunsurge.pipeline.batch import analyze
from sunsurge.stages.clouds import MAX_SCENE_AGE, enrich
from sunsurge.store.archive import Archive
from sunsurge.store.database import find_archive

Task: TypeAlias = contextlib.AbstractContextManager[Callable[[float], None]]
"""A long step. It gives a function to tell the share done."""


class Opened(NamedTuple):
    network: Network
    """The settings: a network of the one station."""
    days: Iterator[SensorDay]
    sources: list[str]
    """What was read, by name and without folders."""
    clouds: Callable[[], list[Cloud]] = list
    """Gives the station's satellite scenes, by time."""
    files: Sequence[Path] = ()
    """Every file of readings, with folders and globs expanded."""


def _unwatched(_: str) -> Task:
    return contextlib.nullcontext(lambda _: None)


@dataclass(frozen=True, kw_only=True)
class Opener:
    options: SiteOptions
    config: Network | Path | None = None
    station: str | None = None
    trust: bool = False
    """Look for events even if the readings do not fit the sun."""
    cod: Path | None = None
    """A folder of satellite scenes to join to the events."""
    warn: Callable[[WarningText], None]
    progress: Callable[[str], Task] = _unwatched

    def open(self, paths: Sequence[Path]) -> Opened:
        """Files, or one station in an archive's folder."""
        if self.cod is not None and not self.cod.is_dir():
            raise InputError(
                f"{self.cod} is not a folder. Give ", Option("cod"), " the folder of the scenes."
            )
        archive = find_archive(paths[0]) if len(paths) == 1 else None
        opened = self._archived(archive) if archive else self._files(paths)
        return opened if self.cod is None else self._under_clouds(opened, self.cod)

    def recording(self, files: Sequence[Path]) -> tuple[Network, Recording]:
        """The files' record, and the settings for it."""
        site: SiteOptions | Station = self.options
        if self.config is not None:
            self._refuse_site_options(Option("config"))
            config = self._config
            site = config.station(choose_station(self.station, [s.id for s in config.stations]))
        elif self.station is not None:
            raise InputError(
                Option("station"),
                " names a station in a config. Add ",
                Option("config", metavar="FILE"),
                ".",
            )
        with self.progress("Reading") as report:
            recording = open_recording(files, site, report)
        for sentence in recording.warnings:
            self.warn(sentence)
        return self.settings(recording.station, recording.doubtful), recording

    def settings(self, station: Station, doubtful: bool = False) -> Network:
        """A network of that station alone. `doubtful` readings do not fit the sun."""
        if doubtful and not self.trust:
            self.warn(
                UserMessage(
                    "Every sample is flagged, and makes no event. Mend that, or give ",
                    Option("trust", True),
                    ".",
                )
            )
            sensors = tuple(replace(sensor, trusted=False) for sensor in station.sensors)
            station = replace(station, sensors=sensors)
        if self.config is None:
            return Network(stations=(station,))
        return replace(self._config, stations=(station,), hooks=())

    @functools.cached_property
    def _config(self) -> Network:
        assert self.config is not None
        return self.config if isinstance(self.config, Network) else load_config(self.config)

    def _files(self, paths: Sequence[Path]) -> Opened:
        network, recording = self.recording(paths)

        def days() -> Iterator[SensorDay]:
            with self.progress("Analysing") as report:
                yield from analyze(network.stations[0], network.analysis, recording.frames(report))

        names = [f"{Path(file.name).name} ({file.layout.format})" for file in recording.files]
        return Opened(network, days(), names, files=[Path(file.name) for file in recording.files])

    def _archived(self, folder: Path) -> Opened:
        self._refuse_site_options("An archive knows its stations, and")
        with Archive(folder) as archive:
            station = choose_station(self.station, archive.station_ids())
            network = stored = archive.network(station)
        if self.config is not None:
            # The archive's events were found under its own thresholds, whatever the config's.
            given = self.settings(self._config.station(station))
            network = replace(given, detection=stored.detection)

        def days() -> Iterator[SensorDay]:
            with Archive(folder) as archive, self.progress("Reading the archive") as report:
                keys = archive.day_keys(station)
                for done, key in enumerate(keys):
                    report(done / len(keys))
                    yield archive.sensor_day(key, stored)

        def clouds() -> list[Cloud]:
            longitude, found = stored.stations[0].longitude, list[Cloud]()
            with Archive(folder) as archive:
                for date in sorted({key.date for key in archive.day_keys(station)}):
                    start = day_start(dt.date.fromisoformat(date), longitude)
                    found += _without_maps(archive.records(Cloud, station, start, start + DAY))
            return found

        return Opened(network, days(), ["an archive"], clouds)

    def _under_clouds(self, opened: Opened, folder: Path) -> Opened:
        from sunsurge.io.satellite.files import read_folder

        station, settings = opened.network.stations[0], opened.network.satellite or Satellite()
        with self.progress("Reading the scenes"):
            clouds = _without_maps(read_folder(folder, station, settings, self.warn))
        times = [cloud.time for cloud in clouds]

        def joined(event: Event) -> Event:
            first = bisect.bisect_left(times, event.peak_time - MAX_SCENE_AGE)
            stop = bisect.bisect_right(times, event.peak_time + MAX_SCENE_AGE)
            return enrich(event, clouds[first:stop])

        return Opened(
            replace(opened.network, satellite=settings),
            (dataclasses.replace(day, events=[*map(joined, day.events)]) for day in opened.days),
            [*opened.sources, f"Satellite scenes: {len(clouds):,}"],
            lambda: clouds,
            opened.files,
        )

    def _refuse_site_options(self, subject: MessagePart) -> None:
        for field in dataclasses.fields(SiteOptions):
            if getattr(self.options, field.name) != field.default:
                raise InputError(subject, " replaces ", Option(field.name), ". Leave that out.")


def _without_maps(clouds: list[Cloud]) -> list[Cloud]:
    return [replace(cloud, patch=None) for cloud in clouds]


def choose_station(station: str | None, ids: Sequence[str]) -> str:
    """Left out, the only one."""
    if station is not None:
        return station
    if not ids:
        raise InputError("The archive has no station yet. Start `sunsurge run`, or give files.")
    if len(ids) > 1:
        raise InputError("Choose a station with ", Option("station"), f": {', '.join(ids[:20])}.")
    return ids[0]
