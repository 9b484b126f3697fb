"""Files from services that model irradiance from satellites and reanalysis."""

import io
import re
from dataclasses import replace
from typing import IO, Any

import msgspec

from sunsurge.config.site import Files
from sunsurge.core.errors import InputError
from sunsurge.io.cells import Head
from sunsurge.io.layout import Column, Converted, Header, Layout
from sunsurge.io.readers import table
from sunsurge.io.readers.table import number_after
from sunsurge.io.text import chunks, read_all

_PVGIS_COMPONENTS = ("Gb(i)", "Gd(i)", "Gr(i)")
_PVGIS_UNITS = {"G": "W/m2", "T": "C", "R": "%"}


def read_pvgis(head: Head, files: Files) -> Layout | None:
    """Read the CSV of a PVGIS hourly series or typical year, whose times are in UTC."""
    top = head.find("time") or head.find("time(UTC)")
    if not top or not any("Latitude (decimal degrees)" in line for line in head.lines[:top]):
        return None
    layout = table.read(head, files, start=top + 1, names=head.rows[top])
    columns = {
        column.name: replace(column, unit=_PVGIS_UNITS.get(column.name[0], ""))
        for column in layout.columns
    }
    # A series of components has no global column, so that is made as their sum.
    if all(name in columns for name in _PVGIS_COMPONENTS):
        beam, *rest = (columns[name].place for name in _PVGIS_COMPONENTS)
        columns["G(i)"] = Column("G(i)", beam, "W/m2", addends=tuple(rest))
    header = _with_pvgis_mount(layout.header, "\n".join(head.lines[:top]).lower())
    return replace(
        layout,
        format="PVGIS",
        columns=tuple(columns.values()),
        header=replace(header, zone="UTC", step=3600),
        ignore=re.compile(r'"?[A-Za-z]'),
    )


def _with_pvgis_mount(header: Header, titles: str) -> Header:
    """Add the plane that the titles state. PVGIS measures azimuth from the south."""
    slope, azimuth = number_after("slope", titles), number_after("azimuth", titles)
    if slope is not None and azimuth is not None:
        return replace(header, tilt=slope, azimuth=(azimuth + 180) % 360)
    both_move = re.search(r"slope: -\s.*\n.*azimuth: -\s", titles + "\n")
    return replace(header, plane="global-normal") if both_move else header


def is_pvgis_json(start: bytes) -> bool:
    """Tell whether a file starts as the JSON of PVGIS does."""
    return re.match(rb'(\xef\xbb\xbf)?\s*\{\s*"(inputs|meta|outputs)"', start) is not None


def convert_pvgis_json(file: IO[bytes], files: Files) -> Converted:
    """Rewrite the JSON of PVGIS as its CSV, which `read_pvgis` then reads."""
    content = read_all(chunks(file)).removeprefix(b"\xef\xbb\xbf")
    try:
        lines = _pvgis_csv_lines(msgspec.json.decode(content))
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
    return Converted(io.BytesIO("\n".join(lines).encode()))


def _pvgis_csv_lines(document: Any) -> list[str]:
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
    """Read NASA POWER's CSV, whose rows are stamped at the start of their hour or day."""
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
