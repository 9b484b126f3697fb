"""What a column's name means, and which column a user means."""

import functools
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sunsurge.core.errors import InputError, Option, UserMessage
from sunsurge.core.times import DAY, HOUR, SECOND
from sunsurge.io.layout import Column

GLOBAL = ("ghi", "poa", "gni", "irradiance")
IRRADIANCE = (*GLOBAL, "dni", "dhi")
_LONGEST_NAME = 300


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


def _any(names: str) -> re.Pattern[str]:
    return re.compile(rf"\b({names})\b")


_DERIVED = _any(r"std\w*|sd|min|minima?|flag|qc|quality|source|uncert\w*|samples|count")
_OTHER_LIGHT = _any(
    r"ir|lw\w*|longwave|uv\w*|par|net\w*|totalnet|uw|up|upwelling|out|lower|albedo|reflect\w*|gr|"
    r"pyrgeometer|clear\w*|clrsky|cs|etrn?|toa|extra\w*|accumulated|illum|lux|kt|mv|uv|volts?|"
    r"temp\w*|zenith|azimuth|elevation|angle|time|humidity"
)
_LIGHT = {
    "dhi": _any(r"dhi|diff?|diffuse?|difusa|gd"),
    "dni": _any(r"dni|dir|direct|directa|direta|beam|gb"),
    "gni": _any(r"gni|global normal"),
    "poa": _any(r"poa|gti|gpoa|tilt\w*|plane|inclin\w*|g i"),
    "ghi": _any(r"ghi|glo|glob|global\w*|g h|allsky sfc sw dwn|dw solar"),
    "irradiance": _any(
        r"irr|irrad\w*|rad|radia\w*|solar|sw|swin|swd|pyra\w*|pirano\w*|\w*strahlung"
    ),
}
_WIND = _any(r"wind\w*|vento|viento|w")
_WEATHER = {
    "temp_air": (
        _any(r"temp|temperatur[ea]?|t 2 m|tair|tamb|ta|t air|t amb|air tc?|dry bulb|lufttemp\w*"),
        _any(
            r"mod\w*|cell|panel|ref\w*|body|case|dome|sensor|logger|cr|cjc|ch|chp|cmp?|cgr|dew|wet|"
            r"orvalho|rocio|soil|ice|water|inv\w*|das|batt\w*|uvb|box|internal|back|bom|surface"
        ),
    ),
    "relative_humidity": (_any(r"rh|humid|humidity|humedad|umidade"), _any("specific|abs")),
    "wind_speed": (
        _any(r"ws|wspd|windspd|windspeed|w speed|wind speed|velocidade?"),
        _any("peak|gust|rajada"),
    ),
}
_PEAK = _any(r"max|maximum|maxima?|peak")
_AIR = _any(r"air|ar|aire|amb|ambient\w*|tair|tamb|dry|2 m|outdoor")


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


@functools.lru_cache(maxsize=4096)
def words(name: str) -> str:
    """Lower-case words without accents: `POAIrrad1_Avg` is `poa irrad 1 avg`."""
    name = unicodedata.normalize("NFKD", name[:_LONGEST_NAME])
    name = "".join(c for c in name if not unicodedata.combining(c))
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    return " ".join(re.findall(r"\d+|[^\W\d_]+", name.casefold()))


def is_peak(column: Column) -> bool:
    return column.peak or _PEAK.search(words(column.name)) is not None


def meaning(column: Column) -> str | None:
    """One of `IRRADIANCE`, temp_air, relative_humidity and wind_speed, or None."""
    name, has_unit = words(column.name), find_unit(column.title) is not None
    if _DERIVED.search(name):
        return None
    if not (_OTHER_LIGHT.search(name) or (_WIND.search(name) and not has_unit)):
        light = next((each for each, known in _LIGHT.items() if known.search(name)), None)
        if has_unit or (light and column.unit.lower() not in ("deg", "%")):
            return light or "irradiance"
    for quantity, (known, other) in _WEATHER.items():
        if known.search(name) and not (other.search(name) or has_unit or is_peak(column)):
            return quantity
    return None


def find_column(columns: Sequence[Column], name: str) -> Column | None:
    """By its name, loosely; by its number, from 1; by its meaning; or by some words of its name."""
    asked = words(name)
    tight = asked.replace(" ", "")
    unitless = words(_bare(name)).replace(" ", "") if find_unit(name) else ""
    light = [column for column in columns if meaning(column) in IRRADIANCE]
    for matches in (
        [each for each in columns if name in (each.name, each.title)],
        [each for each in columns if tight and tight in _spellings(each)],
        [each for each in columns if unitless and unitless in _spellings(each)],
        [each for each in columns if name.strip() == str(each.place + 1)],
        _prefer_means([each for each in columns if meaning(each) == asked.replace(" ", "_")]),
        [each for each in light if asked and {*asked.split()} <= {*words(each.name).split()}],
    ):
        if len(matches) > 1:
            raise InputError(f"Several columns match {name!r}: {_choices(matches)}. Name one.")
        if matches:
            return matches[0]
    return None


def require_column(columns: Sequence[Column], name: str) -> Column:
    if column := find_column(columns, name):
        return column
    raise InputError(f"It has no column {name!r}. Its columns of numbers: {_choices(columns)}.")


def candidates(columns: Sequence[Column], direct: bool = False) -> list[Column]:
    """The columns that could be the one to study, when the user names none."""
    for wanted in (("dni",),) * direct + (GLOBAL, ("dni",)):
        if found := _prefer_means([each for each in columns if meaning(each) in wanted]):
            return found
    return [each for each in columns if meaning(each) is None and words(each.name) != "record"]


def main_column(columns: Sequence[Column], direct: bool = False) -> Column:
    found = candidates(columns, direct)
    if len(found) == 1:
        return found[0]
    if not found:
        remedy = _ask_for_column(columns) if columns else ""
        raise InputError("No column looks like global or direct irradiance.", remedy)
    raise InputError("Several columns could be the irradiance.", _ask_for_column(found))


def weather_column(columns: Sequence[Column], quantity: str) -> Column | None:
    """Of several, one that is said to be the air's, and then the first by name."""
    found = [each for each in columns if meaning(each) == quantity]
    return min(found, key=lambda each: (not _AIR.search(words(each.name)), each.name), default=None)


def listed(names: Iterable[str], most: int = 24) -> str:
    names = [repr(name[:60]) for name in names]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more if names else "none"


def _ask_for_column(columns: Sequence[Column]) -> UserMessage:
    return UserMessage(" Choose one with ", Option("column"), f": {_choices(columns)}.")


def _choices(columns: Sequence[Column]) -> str:
    names = [each.name for each in columns]
    if len(set(names)) == len(names):
        return listed(names)
    return ", ".join(f"number {each.place + 1} ({each.name[:60]!r})" for each in columns[:24])


def _spellings(column: Column) -> set[str]:
    texts = (column.name, column.title, _bare(column.name))
    return {words(text).replace(" ", "") for text in texts}


def _bare(name: str) -> str:
    """Without the brackets at its end."""
    return re.sub(r"[(\[][^(\[]*[)\]]$", "", name.strip())


def _prefer_means(columns: list[Column]) -> list[Column]:
    return [each for each in columns if not is_peak(each)] or columns
