"""Campbell Scientific TOA5, as the logger writes it or as a spreadsheet saves it again.

Four lines head the file: the logger, then each column's name, unit and processing. Anything
but a sample is stamped at the end of its interval.
"""

import re
from dataclasses import replace

from sunsurge.config.files import Files
from sunsurge.formats.head import Head, kind
from sunsurge.formats.layout import Column, Layout
from sunsurge.formats.readers import table

_HEADER_LINE = re.compile(r'#|"?(TOA5|TS)\b|("")?[,;\t]("")?[,;\t]"?[A-Z]')


def read(head: Head, files: Files) -> Layout | None:
    if (top := head.find("TOA5")) is None:
        return None
    rows = [(n, row) for n, row in enumerate(head.rows) if n > top and any(row)]
    start = next((n for n, row in rows if "date" in map(kind, row[:2])), len(head.rows))
    names, units, processing = ([row for n, row in rows if n < start] + [[]] * 3)[:3]
    layout = table.read(head, files, start=start, names=names, units=units)

    def described(column: Column) -> Column:
        how = processing[column.place].lower() if column.place < len(processing) else ""
        return replace(column, peak=how == "max", label="instant" if how == "smp" else "end")

    return replace(
        layout,
        format="Campbell TOA5",
        columns=tuple(map(described, layout.columns)),
        header=replace(layout.header, name="".join(head.rows[top][1:2]) or None),
        ignore=_HEADER_LINE,
    )
