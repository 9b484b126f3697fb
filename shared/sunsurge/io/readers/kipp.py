"""Logs of Kipp & Zonen's Smart Explorer. A line's first field says what the line holds."""

import re
from dataclasses import replace
from itertools import zip_longest

from sunsurge.config.files import Files
from sunsurge.io.head import Head
from sunsurge.io.layout import Header, Layout
from sunsurge.io.readers import table


def read(head: Head, files: Files) -> Layout | None:
    headers = [row for row in head.rows if row[:1] == [".data.hdr"]]
    if len(headers) < 3:
        return None
    channels, quantities, units = headers[:3]
    names = [
        f"{channel} {quantity}" if channel.startswith("Ch.") else quantity
        for channel, quantity in zip_longest(channels, quantities, fillvalue="")
    ]
    start = head.find(".data") or len(head.rows)
    layout = table.read(head, files, start=start, names=names, units=units)

    ready = {
        f"Ch.{row[3].lstrip('0')}": row[7]
        for row in head.rows
        if row[:1] == [".sts"] and len(row) > 7 and row[7]
    }
    pyrheliometers = bool(ready) and all(model.startswith("SHP") for model in ready.values())
    in_use = [each for each in layout.columns if each.name.split()[0] in ready]
    return replace(
        layout,
        format="Kipp & Zonen Smart Explorer",
        columns=tuple(in_use) or layout.columns,
        names=(),
        header=Header(plane="direct-normal" if pyrheliometers else None),
        ignore=re.compile(r'(?!"?\.data\b(?!\.))"?(\.|sep=)'),
    )
