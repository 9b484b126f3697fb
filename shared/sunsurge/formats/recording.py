"""Files, opened as one station's record."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Protocol

from sunsurge.config.station import Station
from sunsurge.formats.options import SiteOptions
from sunsurge.messages.frame import Frame


class Recording(Protocol):
    station: Station
    """As configured, or built from the options and the files' headers."""
    warnings: list[str]
    """Sentences for the user. Complete once `frames` has been read to its end."""

    doubtful: bool
    """The readings do not fit the sun as the site is described, so k* cannot be trusted."""

    def frames(self, progress: Callable[[float], None] | None = None) -> Iterator[Frame]:
        """The readings in rising time and bounded memory. `progress` is told the share read."""


def open_recording(paths: Sequence[Path], site: SiteOptions | Station) -> Recording:
    """Raises `InputError` where the files and `site` together leave something unclear."""
    from sunsurge.formats.plain import PlainRecording

    return PlainRecording(paths, site)
