"""NREL's MIDC. The time column is named for the standard time that the station keeps."""

import re
from dataclasses import replace

from sunsurge.config.files import Files
from sunsurge.io.head import Head
from sunsurge.io.layout import Layout
from sunsurge.io.readers import table

_ZONES = {"EST": -5, "CST": -6, "MST": -7, "PST": -8, "AKST": -9, "HST": -10}
_TIME = re.compile(rf"(?:DATE \(MM/DD/YYYY\)|\bDOY)[\W_]{{1,4}}({'|'.join(_ZONES)})\b")


def read(head: Head, files: Files) -> Layout | None:
    if not (match := _TIME.search("\n".join(head.lines[:20]))):
        return None
    layout = table.read(head, files)
    places = {"hhmm" if role == "hour" else role: n for role, n in layout.clock.places.items()}
    return replace(
        layout,
        format="MIDC",
        clock=replace(layout.clock, places=places),
        header=replace(layout.header, zone=f"UTC{_ZONES[match[1]]}"),
    )
