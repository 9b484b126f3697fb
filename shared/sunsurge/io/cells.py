"""A run of lines cut into the columns that are wanted.

Arrow cuts a large and regular run quickly. Anything else is cut a line at a time, to the same
result. Arrow is imported only when it is used, to keep the edge agent small.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from sunsurge.core.arrays import Floats, Integers
from sunsurge.io.head import BLANK
from sunsurge.io.layout import Layout
from sunsurge.io.numbers import MISSING, to_numbers
from sunsurge.io.skips import Reason
from sunsurge.io.stamps import MAX_STAMP_BYTES, Texts, to_texts
from sunsurge.io.text import count_lines

_NULLS = sorted({spell(text) for text in MISSING for spell in (str, str.upper) if text.isascii()})


class Wanted(NamedTuple):
    """Places in a row of `width` fields."""

    width: int
    texts: Collection[int]
    numbers: Collection[int]


class Cells(NamedTuple):
    lines: Integers
    """Of each row, counted from 0 within the run."""
    texts: dict[int, Texts]
    numbers: dict[int, Floats]
    faults: dict[Reason, list[int]]


def cut_by_line(block: bytes, layout: Layout, wanted: Wanted) -> Cells:
    dialect, width = layout.dialect, wanted.width
    needed = max([*wanted.texts, *wanted.numbers]) + 1
    rows, lines, ragged = [], [], []
    filler = BLANK + dialect.delimiter + '"'
    for n, line in enumerate(block.decode(dialect.encoding, "replace").split("\n")[:-1]):
        line = line.strip("\r\0\x1a\ufeff")
        if not line.strip(filler) or layout.ignore.match(line) or line.strip() in layout.preamble:
            continue
        row = dialect.split(line)
        # The last field of a short row may have been cut in the middle of a number.
        if len(row) == width or (len(row) > needed and not "".join(row[width:]).strip(BLANK)):
            rows.append(row)
            lines.append(n)
        else:
            ragged.append(n)

    texts = {place: to_texts([row[place] for row in rows]) for place in wanted.texts}
    numbers, odd = {}, set()
    for place in wanted.numbers:
        numbers[place], text = to_numbers([row[place] for row in rows], dialect.decimal)
        odd.update(text)
    faults = {Reason.FIELDS: ragged, Reason.TEXT: [lines[row] for row in sorted(odd)]}
    return Cells(np.array(lines, np.int64), texts, numbers, faults)


def cut_by_arrow(block: bytes, layout: Layout, wanted: Wanted) -> Cells | None:
    """None unless every line is a whole row of plain values."""
    import pyarrow as pa
    from pyarrow import csv

    dialect = layout.dialect
    if dialect.delimiter == " " or dialect.decimal is None or b"#" in block:
        return None
    types = {str(place): pa.binary() for place in wanted.texts}
    types |= {str(place): pa.float64() for place in wanted.numbers}
    names = [str(place) for place in range(wanted.width)]
    try:
        table = csv.read_csv(
            pa.BufferReader(block),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
            csv.ParseOptions(delimiter=dialect.delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=_NULLS,
                decimal_point=dialect.decimal,
            ),
        ).combine_chunks()
    except pa.ArrowException:
        return None
    texts = {place: _texts(table[str(place)].chunk(0)) for place in wanted.texts}
    whole = {place: column for place, column in texts.items() if column is not None}
    if table.num_rows != count_lines(block) or len(whole) < len(texts):
        return None
    numbers = {place: table[str(place)].to_numpy() for place in wanted.numbers}
    return Cells(np.arange(table.num_rows), whole, numbers, {})


def _texts(column: Any) -> Texts | None:
    _, offsets, data = column.buffers()
    ends = np.frombuffer(offsets, np.int32, len(column) + 1)
    lengths = np.diff(ends)
    width = int(lengths.max())
    if lengths.min() == 0 or width > MAX_STAMP_BYTES:
        return None
    characters = np.frombuffer(data, np.uint8, ends[-1])
    if lengths.min() < width:
        padded = np.zeros((len(column), width), np.uint8)
        padded[np.arange(width) < lengths[:, None]] = characters
        characters = padded.ravel()
    return characters.view(f"S{width}")
