"""Archive files of the University of Oregon's SRML.

The first row gives the station, the year and a code for each value. Rows give the day of the
year, the interval's end as hhmm in Pacific standard time, and each value with its flag.
"""

import re
from dataclasses import replace

from sunsurge.config.files import Files
from sunsurge.io.head import Head
from sunsurge.io.layout import Clock, Column, Header, Layout
from sunsurge.io.readers import table

_FIRST_ROW = re.compile(r"\d{5} (19|20)\d\d( \d{4} 0)+")
_ELEMENTS = {"100": "ghi", "1": "poa", "201": "dni", "300": "dhi"}
_WEATHER = {"921": "wind_speed", "930": "temp_air", "933": "relative_humidity"}
_BAD = 99


def read(head: Head, files: Files) -> Layout | None:
    codes = head.rows[0]
    if not _FIRST_ROW.fullmatch(" ".join(codes).strip()):
        return None
    clock = Clock({"day of year": 0, "hhmm": 1}, year=int(codes[1]))
    layout = table.read(head, files, start=1, names=(), clock=clock)
    columns = tuple(_column(codes[n], n) for n in range(2, min(len(codes), layout.width) - 1, 2))
    header = Header(name=f"SRML {codes[0]}", zone="UTC-8", label="end")
    return replace(layout, format="SRML", columns=columns, header=header)


def _column(code: str, place: int) -> Column:
    light = _ELEMENTS.get(code[:3]) or _ELEMENTS.get(code[:1])
    name = f"{light or _WEATHER.get(code[:3], 'element')}_{code}"
    return Column(name, place, "W/m2" if light else "", flag=(place + 1, _BAD))
