"""What the lines above a table say about its station."""

import re
from collections.abc import Sequence

from sunsurge.config.sensor import Label
from sunsurge.io.layout import Header
from sunsurge.io.time_columns import zone_named

_GAP = r"""(?: ?\([^()]{0,30}\))?[\s:=;,"]{1,8}"""
_VALUE = r"([-+]?\d{1,4}(?:[.,]\d+)?)(?![.,]?\d)"
_DEGREES = (
    r"""(?:\s?(?:\xb0|deg\w*))?+(?!\s?\d+\s?['\u2032m])(?:\s?([nsew])(?:orth|outh|ast|est)?\b)?"""
)


def read_titles(lines: Sequence[str], zone: str | None, label: Label | None) -> Header:
    """`zone` and `label` are those that the time column's name gives."""
    text = "\n".join(line[:500] for line in lines).lower().replace("\N{MINUS SIGN}", "-")
    if zone is None and (stated := re.search(rf"time ?zone{_GAP}((?:utc|gmt).*)", text)):
        zone = zone_named(stated[1])
    return Header(
        latitude=number_after("lat|latitude?", text),
        longitude=number_after("lon|long|longitude?", text),
        altitude=None
        if re.search(r"\b(ft|feet)\b", text)
        else number_after("altitude?|elevation", text),
        zone=zone,
        label=label,
    )


def number_after(keys: str, text: str) -> float | None:
    """The number that follows one of `keys` in lower-case text. South and west are negative."""
    match = re.search(rf"\b(?:{keys}){_GAP}{_VALUE}{_DEGREES}", text)
    if not match:
        return None
    value = float(match[1].replace(",", "."))
    return -abs(value) if match[2] in ("s", "w") else value
