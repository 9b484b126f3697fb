"""Which of a station's channels share their times."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations

from sunsurge.config.sensor import TEMP_AIR
from sunsurge.core.errors import InputError
from sunsurge.io.channels import Channel
from sunsurge.io.fileset import Group


def group_channels(by_file: Mapping[str, Sequence[Channel]]) -> list[Group]:
    """Sensors that the same files hold form a group, with those files' air temperature last.

    A spectral sensor has a group for each grid of wavelengths.
    """
    sources: dict[tuple[str, bytes], dict[str, Channel]] = defaultdict(dict)
    for name, channels in by_file.items():
        for each in channels:
            grid = b"" if each.wavelength is None else each.wavelength.tobytes()
            sources[each.id, grid][name] = each
    air = sources.pop((TEMP_AIR, b""), {})

    together: dict[tuple[str, ...], list[dict[str, Channel]]] = defaultdict(list)
    for sensor in sources.values():
        together[tuple(sensor)].append(sensor)
    groups = []
    for names, sensors in together.items():
        feeds = {name: [each[name] for each in (*sensors, air) if name in each] for name in names}
        groups.append(Group(max(feeds.values(), key=len), feeds))
    return groups


def require_one_instrument(groups: Sequence[Group]) -> None:
    """A sensor's grid of wavelengths may change, as when it is calibrated, but not alternate."""
    for one, other in combinations(groups, 2):
        shared = {each.id for each in one.channels} & {each.id for each in other.channels}
        overlap = one.survey.first <= other.survey.last and other.survey.first <= one.survey.last
        if shared - {TEMP_AIR} and overlap:
            raise InputError(
                f"{next(iter(one.feeds))} and {next(iter(other.feeds))} have different wavelengths "
                "over the same period. Give the files of one instrument at a time."
            )
