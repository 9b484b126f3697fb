"""Units, as headers write them."""

import re
import unicodedata
from typing import NamedTuple

from sunsurge.core.errors import InputError
from sunsurge.core.times import DAY, HOUR, SECOND

_IRRADIANCE = re.compile(
    r"(?<![a-z])(?P<prefix>[kmuμ]|kilo|mega)?(?P<base>w(?:atts?)?|j(?:oules?)?)"
    r"[-_ ·.]?(?P<hour>hr?)?"
    r"[/_ ·.*(]*(?:per[_ ]?)?(?P<centi>c)?"
    r"(?:m(?:eters?)?[^a-z0-9]{0,3}2|m[?\ufffd\xfd]|sq\.? ?m)(?!\d)"
    r"(?:[/_ ·.*]*(?P<per>nm|[uμ?\ufffd]m|micron|day|dia|d|hr|hour|h)(?![a-z]))?",
    re.IGNORECASE,
)
_PREFIXES = {"": 1.0, "k": 1e3, "kilo": 1e3, "mega": 1e6, "m": 1e-3, "u": 1e-6, "μ": 1e-6}
_SPANS = {"day": DAY, "dia": DAY, "d": DAY, "hr": HOUR, "hour": HOUR, "h": HOUR}


class Unit(NamedTuple):
    text: str
    factor: float
    """To W/m2, to W/m2/nm if `spectral`, or to J/m2 if `energy`."""
    energy: bool = False
    spectral: bool = False


def find_unit(text: str) -> Unit | None:
    """The unit of irradiance or irradiation that a header's cell mentions."""
    match = _IRRADIANCE.search(unicodedata.normalize("NFKC", text))
    if not match:
        return None
    prefix, per = match["prefix"] or "", (match["per"] or "").lower()
    joules = match["base"][0] in "jJ"
    energy = joules or bool(match["hour"])
    mega = prefix == "M" or (prefix == "m" and joules)
    factor = 1e6 if mega else _PREFIXES[prefix.lower()]
    factor *= (3600 if match["hour"] and not joules else 1) * (1e4 if match["centi"] else 1)
    if per in _SPANS:
        return Unit(match[0], factor * SECOND / _SPANS[per] if energy else factor)
    if per:
        return Unit(match[0], factor if per == "nm" else factor / 1000, spectral=True)
    return Unit(match[0], factor, energy)


def parse_unit(text: str) -> Unit:
    if unit := find_unit(text):
        return unit
    raise InputError(
        f"{text!r} is not a unit of irradiance. Give one such as W/m2, kW/m2, Wh/m2, kJ/m2, "
        "MJ/m2, W/m2/nm or W/m2/um; for a raw signal give its sensitivity."
    )


def to_celsius(text: str) -> tuple[float, float]:
    """The factor and the addend for a temperature whose header is `text`."""
    if re.search(r"(?<![a-z])(deg_? ?|\xb0|\xba)?f(?![a-z])|fahrenheit", text.lower()):
        return 5 / 9, -160 / 9
    if re.search(r"(?<![a-z])(deg_? ?)?k(?![a-z])|kelvin", text.lower()):
        return 1.0, -273.15
    return 1.0, 0.0
