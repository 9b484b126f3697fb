"""Exports of IDEAM, Colombia's weather service. The header gives the zone and the unit."""

from dataclasses import replace

from sunsurge.config.files import Files
from sunsurge.io.head import Head
from sunsurge.io.layout import Layout
from sunsurge.io.readers import table


def read(head: Head, files: Files) -> Layout | None:
    if not any("Grade Code" in row and "Approval Level" in row for row in head.rows):
        return None
    layout = table.read(head, files)
    values = tuple(each for each in layout.columns if each.name.startswith("Value"))
    header = replace(layout.header, label="end")
    return replace(layout, format="IDEAM", columns=values, header=header)
