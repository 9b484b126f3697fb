"""A file of another shape, written out as a table of lines."""

from dataclasses import dataclass
from typing import IO

from sunsurge.io.layout import Header


@dataclass(frozen=True)
class Transcript:
    lines: IO[bytes]
    format: str | None = None
    header: Header | None = None
    """In place of what the lines give."""
    notes: tuple[str, ...] = ()
