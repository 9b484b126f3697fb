"""Campbell Scientific TOA5, as the logger writes it or as a spreadsheet saves it again.

Four lines head the file: the logger, then each column's name, unit and processing. Anything
but a sample is stamped at the end of its interval.
"""

import re
from dataclasses import replace

from sunsurge.config.files import Files
from sunsurge.io.head import Head
from sunsurge.io.layout import Column, Layout
from sunsurge.io.readers import table
from sunsurge.io.readers.header import first_data_row, holds_values

_TIME_NAMES = {"TIMESTAMP", "TMSTAMP"}
_HEADER_LINE = re.compile(r'#|"?(TOA5|TS)\b|("")?[,;\t]("")?[,;\t]"?[A-Z]')


def read(head: Head, files: Files) -> Layout | None:
    if (top := head.find("TOA5")) is None:
        return None
    logger = head.rows[top]
    # The logger's line holds numbers, and would pass for a row where the header comes again.
    lines = ["" if "TOA5" in line[:6].upper() else line for line in head.lines]
    head = replace(head, lines=lines)
    start = first_data_row(head.rows)
    filled = [row for row in head.rows[top:start] if any(row[1:])]
    named = next((n for n, row in enumerate(filled) if _TIME_NAMES & {*row}), 0)
    names, units, processing = [*filled[named:], [], [], []][:3]
    while start > top + 4 and holds_values(head.rows[start - 1]):
        start -= 1  # A damaged first row is reported like any other.
    layout = table.read(head, files, start=start, names=names, units=units)

    def described(column: Column) -> Column:
        how = processing[column.place].lower() if column.place < len(processing) else ""
        return replace(column, peak=how == "max", label="instant" if how == "smp" else "end")

    return replace(
        layout,
        format="Campbell TOA5",
        columns=tuple(map(described, layout.columns)),
        header=replace(layout.header, name="".join(logger[1:2]) or None),
        ignore=_HEADER_LINE,
    )
