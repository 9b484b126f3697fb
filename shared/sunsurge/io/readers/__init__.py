"""One reader for each format, and the tables that list them.

A reader looks at a file's head, and gives its `Layout`, or None if the file is not of its format.
A format that is not a table of lines has a transcriber, which writes it out as one.
"""

from collections.abc import Callable
from typing import IO, TypeAlias

from sunsurge.config.files import Files
from sunsurge.io.head import Head
from sunsurge.io.layout import Layout
from sunsurge.io.readers import (
    bsrn,
    eko,
    ideam,
    inmet,
    kipp,
    midc,
    nasa_power,
    noaa,
    pvgis,
    sonda,
    srml,
    table,
    toa5,
    xlsx,
)
from sunsurge.io.readers.transcript import Transcript

Reader: TypeAlias = Callable[[Head, Files], Layout | None]
Transcriber: TypeAlias = Callable[[IO[bytes], Files], Transcript]

READERS: tuple[Reader, ...] = (
    toa5.read,
    kipp.read,
    inmet.read,
    ideam.read,
    nasa_power.read,
    pvgis.read,
    noaa.read,
    midc.read,
    srml.read,
    sonda.read,
)

TRANSCRIBERS: tuple[tuple[Callable[[bytes], bool], Transcriber], ...] = (
    (xlsx.matches, xlsx.transcribe),
    (eko.matches, eko.transcribe),
    (bsrn.matches, bsrn.transcribe),
    (pvgis.is_json, pvgis.transcribe),
)
"""Each with the test that a file's first bytes must pass. One may feed a later one."""


def detect(head: Head, files: Files) -> Layout:
    for reader in READERS:
        if layout := reader(head, files):
            return layout
    return table.read(head, files)
