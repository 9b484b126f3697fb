"""Daily files of NOAA's SURFRAD and SOLRAD networks: UTC, stamped at the interval's end.

The station's name and position take two lines. Each value is followed by its quality flag.
Values keep pvlib's names.
"""

import re
from dataclasses import replace

from sunsurge.config.files import Files
from sunsurge.io.head import Head
from sunsurge.io.layout import Header, Layout
from sunsurge.io.readers import table

_POSITION = re.compile(r"\s*(-?\d+\.\d+)\s+(-?\d+\.\d+)\s+(-?\d+)\s+(m|-?\d+)\s+version")
_TIME = ["year", "jday", "month", "day", "hour", "minute", "decimal_time", "solar_zenith"]
_SURFRAD = (
    "ghi uw_solar dni dhi dw_ir dw_casetemp dw_dometemp uw_ir uw_casetemp uw_dometemp uvb par "
    "netsolar netir totalnet temp_air relative_humidity wind_speed wind_direction pressure"
)
_SOLRAD = "ghi dni dhi uvb uvb_temp"


def read(head: Head, files: Files) -> Layout | None:
    if not (match := _POSITION.match("".join(head.lines[1:2]))):
        return None
    surfrad = match[4] == "m"
    values = (_SURFRAD if surfrad else _SOLRAD).split()
    names = _TIME + [name for value in values for name in (value, "")]
    head = replace(head, dialect=replace(head.dialect, delimiter=" ", decimal="."))
    layout = table.read(head, files, start=2, names=names)
    header = Header(
        name=head.lines[0].strip(),
        latitude=float(match[1]),
        # Every station is in the western hemisphere, and SURFRAD leaves out the sign.
        longitude=-abs(float(match[2])),
        altitude=float(match[3]),
        zone="UTC",
        label="end",
    )
    columns = tuple(
        replace(each, unit="W/m2" if each.name in ("ghi", "dni", "dhi") else "")
        for each in layout.columns
        if each.name in (*values, "solar_zenith")
    )
    name = "SURFRAD" if surfrad else "SOLRAD"
    return replace(layout, format=name, columns=columns, names=(), header=header)
