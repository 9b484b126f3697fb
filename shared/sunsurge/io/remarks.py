"""What a user should hear where files and a station's description do not quite agree."""

from collections.abc import Iterator, Sequence

from sunsurge.config.sensor import TEMP_AIR, Sensor
from sunsurge.config.station import Station
from sunsurge.core.times import SECOND
from sunsurge.io.channels import Channel
from sunsurge.io.columns import is_peak, listed, meaning, words
from sunsurge.io.fileset import Group
from sunsurge.io.options import SiteOptions


def remarks(
    station: Station, groups: Sequence[Group], site: SiteOptions | Station
) -> Iterator[str]:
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
                yield f"{column.name!r} is taken as irradiance. If it is, say so with --column."
            unsaid = isinstance(site, SiteOptions) and site.tilt is None and not sensor.tilt
            if unsaid and meaning(column) == "poa" and sensor.plane == "fixed":
                yield f"{column.name!r} sounds tilted, and is taken as horizontal. Give --tilt."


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
