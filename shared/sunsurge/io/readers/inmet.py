"""Hourly files of INMET, Brazil's weather service: kJ/m2 in the hour that ends at the stamp."""

from dataclasses import replace

from sunsurge.config.files import Files
from sunsurge.io.head import Head
from sunsurge.io.layout import Layout
from sunsurge.io.readers import table


def read(head: Head, files: Files) -> Layout | None:
    if head.find("CODIGO (WMO):") is None:
        return None
    layout = table.read(head, files)
    name = next((row[1] for row in head.rows if len(row) > 1 and row[0].startswith("ESTA")), None)
    header = replace(layout.header, name=name, zone="UTC", label="end", step=3600)
    return replace(layout, format="INMET", header=header)
