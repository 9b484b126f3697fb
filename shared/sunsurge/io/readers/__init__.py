"""One reader for each format, and the tables that list them.

A reader looks at a file's head, and gives its `Layout`, or None if the file is not of its format.
A format that is not a table of lines has a transcriber, which writes it out as one.
"""

from collections.abc import Callable
from typing import IO, TypeAlias

from sunsurge.config.site import Files
from sunsurge.io.cells import Head
from sunsurge.io.layout import Layout, Transcript
from sunsurge.io.readers import eko, loggers, modelled, networks, table, xlsx

Reader: TypeAlias = Callable[[Head, Files], Layout | None]
Transcriber: TypeAlias = Callable[[IO[bytes], Files], Transcript]

READERS: tuple[Reader, ...] = (
    loggers.read_toa5,
    loggers.read_kipp,
    networks.read_inmet,
    networks.read_ideam,
    modelled.read_nasa_power,
    modelled.read_pvgis,
    networks.read_noaa,
    networks.read_midc,
    networks.read_srml,
    networks.read_sonda,
)

TRANSCRIBERS: tuple[tuple[Callable[[bytes], bool], Transcriber], ...] = (
    (xlsx.is_xlsx, xlsx.transcribe_xlsx),
    (eko.is_eko, eko.transcribe_eko),
    (networks.is_bsrn, networks.transcribe_bsrn),
    (modelled.is_pvgis_json, modelled.transcribe_pvgis_json),
)
"""Each with the test that a file's first bytes must pass. One may feed a later one."""


def detect(head: Head, files: Files) -> Layout:
    for reader in READERS:
        if layout := reader(head, files):
            return layout
    return table.read(head, files)
