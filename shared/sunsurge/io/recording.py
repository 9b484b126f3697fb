"""Files, opened as one station's record."""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

from msgspec.structs import replace

from sunsurge.config.site import Sensor, Station
from sunsurge.core.arrays import Floats, Times
from sunsurge.core.channels import TEMP_AIR
from sunsurge.core.errors import InputError, Option, UserMessage, WarningText
from sunsurge.core.times import DAY, MINUTE, SECOND, solar_offset
from sunsurge.io.channels import Channel, station_channels
from sunsurge.io.columns import is_peak, listed, meaning, words
from sunsurge.io.file import File
from sunsurge.io.fileset import FileSet, Progress
from sunsurge.io.groups import Group, group_channels, require_one_instrument
from sunsurge.io.site import SiteOptions, check_options, label_of, station_of
from sunsurge.io.site_check import check_sun
from sunsurge.messages.frame import Frame
from sunsurge.physics.extrapolation import require_band

_MOST_PER_NM = 10_000
"""W/m2. Spectra that add up to more than this are per micrometre, whatever their label."""


@dataclass
class Recording:
    station: Station
    """As configured, or built from the options and the files' headers."""
    files: list[File]
    groups: list[Group]
    warnings: list[WarningText]
    """Sentences for the user."""
    doubtful: bool = False
    """The readings do not fit the sun as the site is described, so events would be false."""
    _per_micrometre: set[str] = field(default_factory=set)

    def frames(self, progress: Progress | None = None) -> Iterator[Frame]:
        """Each sensor's readings in rising time, in bounded memory. `progress` is told the share.

        Sensors that come from different files come in different frames.
        """
        done, total = 0, sum(group.survey.rows for group in self.groups)
        streams = [group.frames(self.station.id) for group in self.groups]
        for frame in heapq.merge(*streams, key=lambda frame: int(frame.time[0])):
            for name in self._per_micrometre & frame.spectra.keys():
                frame.spectra[name].values /= 1000
            yield frame
            done += len(frame)
            if progress:
                progress(done / total)

    def check_against_sun(self) -> None:
        """Add a warning for each sensor whose readings do not fit, and set `doubtful`."""
        for sensor, time, values in self._outlines():
            scale = 1000 if sensor.id in self._per_micrometre else 1
            if mistake := check_sun(self.station, sensor, time, values / scale):
                lead = f"The readings of {sensor.id} do not fit the sun at this site."
                self.warnings.append(UserMessage(f"{lead} ", mistake.message))
                self.doubtful |= mistake.doubtful

    def _settle_spectral_units(self) -> None:
        for sensor, _, values in self._outlines():
            told = sensor.sensitivity or self.station.files.unit
            if sensor.kind == "spectral" and not told and (values > _MOST_PER_NM).mean() > 0.1:
                self._per_micrometre.add(sensor.id)
        if self._per_micrometre:
            self.warnings.append(
                UserMessage(
                    "The spectra are far too large for W/m2/nm, and are read as W/m2/um. "
                    "If they are in another unit, give ",
                    Option("unit"),
                    ".",
                )
            )

    def _outlines(self) -> Iterator[tuple[Sensor, Times, Floats]]:
        for group, sensor in product(self.groups, self.station.sensors):
            if (outline := group.survey.outline(sensor.id)) and outline[0].size:
                yield sensor, *outline


def open_recording(
    paths: Sequence[Path], site: SiteOptions | Station, progress: Progress | None = None
) -> Recording:
    """Read files, folders or patterns to their end, and check what they hold against the sun.

    Raises `InputError` where the files and `site` together leave something unclear.
    """
    recording = read_recording(paths, site, progress)
    recording.check_against_sun()
    return recording


def read_recording(
    paths: Sequence[Path], site: SiteOptions | Station, progress: Progress | None = None
) -> Recording:
    """`open_recording` without the check against the sun."""
    if isinstance(site, SiteOptions):
        check_options(site)
    files = FileSet(paths, site.files)
    station = (
        site if isinstance(site, Station) else files.first(lambda file: station_of(file, site))
    )
    groups = group_channels(files.keep(lambda file: _channels(file, station)))
    step = station.sensors[0].step_ms if isinstance(site, Station) else 0
    files.load(groups, station.timezone, step, progress, solar_offset(station.longitude))
    groups = [group for group in groups if group.survey.rows]
    require_one_instrument(groups)

    recording = Recording(station, files.files, groups, files.warnings)
    if isinstance(site, SiteOptions):
        recording.station = _with_step(recording, site)
        recording.warnings += files.zone_conflict(site.tz, groups[0].survey.first)
    recording.warnings += data_warnings(recording.station, groups, site)
    recording._settle_spectral_units()
    return recording


def _channels(file: File, station: Station) -> list[Channel]:
    channels = station_channels(file.layout, station)
    for channel in channels:
        if channel.wavelength is not None:
            require_band(channel.wavelength)
    return channels


def _with_step(recording: Recording, options: SiteOptions) -> Station:
    header, group = recording.files[0].layout.header, recording.groups[0]
    step = round((header.step or 0) * SECOND) or group.survey.step or MINUTE
    if step > DAY:
        raise InputError(
            f"{recording.files[0].name}: Its rows are {step / DAY:.3g} days apart. Give readings "
            "at least daily, or check the order of its dates (",
            Option("date_order"),
            ").",
        )
    label = label_of(header, group.channels[0].columns[0], options, step)
    sensor = replace(recording.station.sensors[0], step=step / SECOND, label=label)
    return replace(recording.station, sensors=(sensor,))


def data_warnings(
    station: Station, groups: Sequence[Group], site: SiteOptions | Station
) -> Iterator[WarningText]:
    found = {channel.id for group in groups for channel in group.channels}
    if absent := [
        sensor.column or sensor.id for sensor in station.sensors if sensor.id not in found
    ]:
        yield f"No file has the columns of these sensors: {listed(absent)}."
    if station.temp_air_column and TEMP_AIR not in found:
        yield f"No file has the air temperature's column, {station.temp_air_column!r}."
    for group in groups:
        sensors = [station.sensor(each.id) for each in group.channels if each.id != TEMP_AIR]
        yield from _of_steps(sensors, group)
        for sensor, channel in zip(sensors, group.channels, strict=False):
            column = channel.columns[0]
            if group.survey.missing[sensor.id] == group.survey.rows:
                yield f"Every value of {sensor.id} is missing. Check its column."
            if is_peak(column) and sensor.statistic != "max":
                yield f'{column.name!r} holds peaks. Give {sensor.id} `statistic = "max"`.'
            if _is_guessed(channel, site):
                yield UserMessage(
                    f"{column.name!r} is taken as irradiance. If it is, say so with ",
                    Option("column"),
                    ".",
                )
            unsaid = isinstance(site, SiteOptions) and site.tilt is None and not sensor.tilt
            if unsaid and meaning(column) == "poa" and sensor.plane == "fixed":
                yield UserMessage(
                    f"{column.name!r} sounds tilted, and is taken as horizontal. Give ",
                    Option("tilt"),
                    ".",
                )


def _is_guessed(channel: Channel, site: SiteOptions | Station) -> bool:
    """It is the only candidate, and its name speaks of something else."""
    column = channel.columns[0]
    if isinstance(site, Station) or site.column or site.unit or site.sensitivity:
        return False
    nameless = words(column.name) in (f"column {column.place + 1}", "value", "g")
    return channel.wavelength is None and meaning(column) is None and not nameless


def _of_steps(sensors: Sequence[Sensor], group: Group) -> Iterator[str]:
    survey, step = group.survey, group.survey.step
    if off := [each for each in sensors if step and not 0.67 < step / each.step_ms <= 1.5]:
        yield (
            f"The rows are {step / SECOND:g} s apart, and the `step` of {off[0].id} is "
            f"{off[0].step:g} s. Events' durations and gaps go by the `step`."
        )
    elif 5 * (gaps := survey.gaps(sensors[0].step_ms)) > max(survey.rows, 20):
        yield (
            f"The rows are uneven: {gaps} of {survey.rows} come more than 1.5 steps of "
            f"{sensors[0].step:g} s after the one before. Each such gap ends an event."
        )
