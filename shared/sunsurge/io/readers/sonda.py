"""One-minute files of INPE's SONDA network, which have no header. Times are UTC."""

import re
from dataclasses import replace

from sunsurge.config.files import Files
from sunsurge.io.head import Head, kind
from sunsurge.io.layout import Clock, Header, Layout
from sunsurge.io.readers import table

_START = re.compile(r"\d{1,5} (19|20)\d\d \d{1,3}")
_VALUES = (
    "ghi dni dhi longwave par lux temp_air relative_humidity pressure rain wind_speed "
    "wind_direction"
)


def read(head: Head, files: Files) -> Layout | None:
    row = head.rows[0]
    dated = len(row) == 17 and kind(row[3]) == "date"
    if not (_START.fullmatch(" ".join(row[:3])) and (dated or len(row) == 16)):
        return None
    time = ["station", "year", "day", *["stamp"] * dated, "minute"]
    clock = Clock({"year": 1, "day of year": 2, "minute": len(time) - 1})
    units = [""] * len(time) + ["W/m2"] * 4
    layout = table.read(
        head, files, start=0, names=time + _VALUES.split(), units=units, clock=clock
    )
    header = Header(name=f"SONDA {row[0]}", zone="UTC")
    return replace(layout, format="SONDA", columns=layout.columns[1:], names=(), header=header)
