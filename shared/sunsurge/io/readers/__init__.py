"""The file formats, and the two tables that list them.

A reader is given a file's `Head`. It returns the file's `Layout`, or None if the file is of another
format. Most readers call `table.read`, and then add what their format implies, such as the zone. A
format that is not a table of lines has a converter, which rewrites it as one.

To add a format, write its reader or converter in a new module or in that of its family, and add one
line to `READERS` or `CONVERTERS`. Import large libraries inside the function, because the edge
agent imports this package.
"""

from collections.abc import Callable
from typing import IO, TypeAlias

from sunsurge.config.site import Files
from sunsurge.io.cells import Head
from sunsurge.io.layout import Converted, Layout
from sunsurge.io.readers import eko, loggers, modelled, networks, table, xlsx

Reader: TypeAlias = Callable[[Head, Files], Layout | None]
Converter: TypeAlias = Callable[[IO[bytes], Files], Converted]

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

CONVERTERS: tuple[tuple[Callable[[bytes], bool], Converter], ...] = (
    (xlsx.is_xlsx, xlsx.convert_xlsx),
    (eko.is_eko, eko.convert_eko),
    (networks.is_bsrn, networks.convert_bsrn),
    (modelled.is_pvgis_json, modelled.convert_pvgis_json),
)
"""Each converter, after its test of a file's first bytes. One's output may feed a later one."""


def detect(head: Head, files: Files) -> Layout:
    """Return the layout from the first reader that knows the file, or else a plain table's.

    Raises `InputError` if the file has no time or no rows.
    """
    for reader in READERS:
        if layout := reader(head, files):
            return layout
    return table.read(head, files)
