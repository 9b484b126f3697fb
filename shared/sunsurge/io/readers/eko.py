"""Exports of EKO spectroradiometers: a column for each spectrum, a row for each wavelength.

One head gives one column for each time. A WISER gives one for each of its two heads, and may
add their merge. The heads overlap, so without a merge each is used on its own side of the
overlap's middle. Values are in W/m2/um unless a row of labels says otherwise.
"""

import csv
import io
import re
from typing import IO

import numpy as np

from sunsurge.config.site import Files
from sunsurge.core.errors import InputError
from sunsurge.io.cells import BLANK, Head, cell_kind, is_missing, is_number, to_number
from sunsurge.io.columns import find_unit
from sunsurge.io.layout import Converted, Header
from sunsurge.io.text import blocks, read_all

_ROW = rb'(?im)^(\xef\xbb\xbf)?[ "]*%s[ "]*[,;\t|]'
FORMAT = "EKO spectroradiometer"


def is_eko(start: bytes) -> bool:
    """Tell whether a file has the rows of dates, times and sensors that head an EKO export."""
    return all(re.search(_ROW % name, start) for name in (b"date", b"time", b"(memo|sensor)"))


def convert_eko(file: IO[bytes], files: Files) -> Converted:
    """Transpose an export, so that each spectrum is a row and each wavelength a column."""
    content = read_all(blocks(file))
    dialect = Head.of(content).dialect
    lines = content.decode(dialect.encoding, "replace").split("\n")
    rows = [[cell.strip(BLANK) for cell in dialect.split(line.strip(BLANK))] for line in lines]
    titles = {row[0].lower(): row for row in reversed(rows) if row and not is_number(row[0])}
    bins = [row for row in rows if row and is_number(row[0])]
    if not (bins and "date" in titles and "time" in titles):
        raise InputError("It is an EKO export with no spectrum in it. Export it again.")
    width = max(map(len, bins))
    date, time, sensor, memo = (
        titles.get(name, []) + [""] * width for name in ("date", "time", "sensor", "memo")
    )
    columns = [n for n in range(1, width) if sensor[n] or time[n]]
    if not columns or len(bins[-1]) <= columns[-1] < len(bins[0]):
        raise InputError("Its last row is cut short, as while it is being written. Copy it again.")
    bins = [row + [""] * (width - len(row)) for row in bins]
    wavelength = [to_number(row[0], dialect.decimal) for row in bins]
    labels = next((row for name, row in titles.items() if name.startswith("wavelength")), [])
    unit = find_unit(" ".join(labels[:2]))

    out = io.StringIO()
    writer = csv.writer(out, delimiter=";", lineterminator="\n")
    writer.writerow(["date", "time", *(f"{nm} nm" for nm in wavelength)])
    writer.writerow(["", "", *[unit.text if unit and unit.spectral else "W/m2/um"] * len(bins)])
    untimed = []
    for group in _groups(columns, time, sensor):
        stamp = date[group[0]], time[group[0]]
        if {*map(cell_kind, stamp)} & {"missing", "text"}:
            untimed.append(group[0] + 1)
            continue
        merged = [n for n in group if sensor[n].lower() == "merge"]
        heads = [[row[n] for row in bins] for n in merged or group]
        writer.writerow([*stamp, *_joined(heads, wavelength)])
    header = Header(plane="direct-normal" if "DNI" in " ".join(memo).upper().split() else None)
    return Converted(io.BytesIO(out.getvalue().encode()), FORMAT, header, _notes(untimed))


def _notes(untimed: list[int]) -> tuple[str, ...]:
    """Warn of the skipped spectra, given the numbers of their columns."""
    what, first = ("spectrum", "at") if len(untimed) == 1 else ("spectra", "the first at")
    lead = f"Skipped {len(untimed)} {what} with no date and time, {first}"
    return (f"{lead} column {untimed[0]}.",) if untimed else ()


def _groups(columns: list[int], time: list[str], sensor: list[str]) -> list[list[int]]:
    """Group the columns by spectrum. A new time, or the first head again, starts a new one."""
    groups: list[list[int]] = []
    for n in columns:
        if (
            not groups
            or sensor[n] == sensor[groups[-1][0]]
            or time[n] not in ("", time[groups[-1][0]])
        ):
            groups.append([])
        groups[-1].append(n)
    return groups


def _joined(heads: list[list[str]], wavelength: list[float]) -> list[str]:
    """Join two heads' spectra at the middle of their overlap. Each fills the other's gaps."""
    if len(heads) == 1:
        return heads[0]
    short, long = heads[:2]
    both = [
        nm
        for nm, *cells in zip(wavelength, short, long, strict=True)
        if not any(map(is_missing, cells))
    ]
    middle = np.median(both) if both else 0
    return [
        second if is_missing(first) or (nm > middle and not is_missing(second)) else first
        for nm, first, second in zip(wavelength, short, long, strict=True)
    ]
