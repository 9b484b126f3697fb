"""PVGIS hourly series and typical years, as CSV or JSON. Times are UTC; azimuth 0 is south."""

import io
import re
from dataclasses import replace
from typing import IO, Any

import msgspec

from sunsurge.config.site import Files
from sunsurge.core.errors import InputError
from sunsurge.io.cells import Head
from sunsurge.io.layout import Column, Header, Layout, Transcript
from sunsurge.io.readers import table
from sunsurge.io.readers.table import number_after
from sunsurge.io.text import chunks, whole

_PVGIS_COMPONENTS = ("Gb(i)", "Gd(i)", "Gr(i)")
_PVGIS_UNITS = {"G": "W/m2", "T": "C", "R": "%"}


def read_pvgis(head: Head, files: Files) -> Layout | None:
    top = head.find("time") or head.find("time(UTC)")
    if not top or not any("Latitude (decimal degrees)" in line for line in head.lines[:top]):
        return None
    layout = table.read(head, files, start=top + 1, names=head.rows[top])
    columns = {
        each.name: replace(each, unit=_PVGIS_UNITS.get(each.name[0], "")) for each in layout.columns
    }
    if all(name in columns for name in _PVGIS_COMPONENTS):
        beam, *rest = (columns[name].place for name in _PVGIS_COMPONENTS)
        columns["G(i)"] = Column("G(i)", beam, "W/m2", addends=tuple(rest))
    header = _mounted(layout.header, "\n".join(head.lines[:top]).lower())
    return replace(
        layout,
        format="PVGIS",
        columns=tuple(columns.values()),
        header=replace(header, zone="UTC", step=3600),
        ignore=re.compile(r'"?[A-Za-z]'),
    )


def _mounted(header: Header, titles: str) -> Header:
    slope, azimuth = number_after("slope", titles), number_after("azimuth", titles)
    if slope is not None and azimuth is not None:
        return replace(header, tilt=slope, azimuth=(azimuth + 180) % 360)
    both_move = re.search(r"slope: -\s.*\n.*azimuth: -\s", titles + "\n")
    return replace(header, plane="global-normal") if both_move else header


def is_pvgis_json(start: bytes) -> bool:
    return re.match(rb'(\xef\xbb\xbf)?\s*\{\s*"(inputs|meta|outputs)"', start) is not None


def transcribe_pvgis_json(file: IO[bytes], files: Files) -> Transcript:
    """The JSON form as the CSV form."""
    content = whole(chunks(file)).removeprefix(b"\xef\xbb\xbf")
    try:
        lines = _as_csv(msgspec.json.decode(content))
    except (
        msgspec.MsgspecError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
    ):
        raise InputError(
            "It is not a whole hourly series from PVGIS, the only JSON that is read. "
            "Download it again, or give a CSV."
        ) from None
    return Transcript(io.BytesIO("\n".join(lines).encode()))


def _as_csv(document: Any) -> list[str]:
    place, outputs = document["inputs"]["location"], document["outputs"]
    rows = outputs.get("hourly") or outputs["tmy_hourly"]
    lines = [
        f"Latitude (decimal degrees): {place['latitude']}",
        f"Longitude (decimal degrees): {place['longitude']}",
        f"Elevation (m): {place['elevation']}",
    ]
    for mount in document["inputs"].get("mounting_system", {}).values():
        lines += [f"{key}: {mount[key]['value']} deg." for key in ("slope", "azimuth")]
    names = list(rows[0])
    return [*lines, ",".join(names), *(",".join(str(row[key]) for key in names) for row in rows)]


def read_nasa_power(head: Head, files: Files) -> Layout | None:
    if (end := head.find("-END HEADER-")) is None:
        return None
    titles = "\n".join(head.lines[:end])
    layout = table.read(head, files)

    def with_unit(column: Column) -> Column:
        match = re.search(rf'^"?{re.escape(column.name)} .*\((.*)\)', titles, re.MULTILINE)
        return replace(column, unit=match[1].replace("MJ/hr", "MJ/m2/hr") if match else "")

    zone = "UTC"
    if " in UTC" not in titles and layout.header.longitude is not None:
        # POWER's local solar time is that of the nearest meridian of 15 degrees.
        zone = f"UTC{round(layout.header.longitude / 15):+}"
    altitude = re.search(r"= (-?\d+(?:\.\d+)?) meters", titles)
    header = replace(
        layout.header,
        altitude=float(altitude[1]) if altitude else None,
        zone=zone,
        label="start",
        step=3600 if "hour" in layout.clock.places else 86400,
    )
    columns = tuple(map(with_unit, layout.columns))
    return replace(layout, format="NASA POWER", columns=columns, header=header)
