"""NASA POWER's hourly and daily CSV. A row is stamped with the start of its hour or day."""

import re
from dataclasses import replace

from sunsurge.config.files import Files
from sunsurge.io.head import Head
from sunsurge.io.layout import Column, Layout
from sunsurge.io.readers import table


def read(head: Head, files: Files) -> Layout | None:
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
