"""What a column holds, judged by its name and unit, and which column a user means.

Names are first reduced to lower-case `words`, and then matched against vocabularies in English,
Spanish, Portuguese and German. Nothing here looks at the values.
"""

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


def _any_word(names: str) -> re.Pattern[str]:
    return re.compile(rf"\b({names})\b")


# Statistics and flags repeat the name of the quantity that they describe.
_DERIVED = _any_word(r"std\w*|sd|min|minima?|flag|qc|quality|source|uncert\w*|samples|count")
# These have names or units like those of irradiance, but are not measured sunlight.
_OTHER_LIGHT = _any_word(
    r"ir|lw\w*|longwave|uv\w*|par|net\w*|totalnet|uw|up|upwelling|out|lower|albedo|reflect\w*|gr|"
    r"pyrgeometer|clear\w*|clrsky|cs|etrn?|toa|extra\w*|accumulated|illum|lux|kt|mv|uv|volts?|"
    r"temp\w*|zenith|azimuth|elevation|angle|time|humidity"
)
# The first match wins, so the components come before the general words.
_LIGHT = {
    "dhi": _any_word(r"dhi|diff?|diffuse?|difusa|gd"),
    "dni": _any_word(r"dni|dir|direct|directa|direta|beam|gb"),
    "gni": _any_word(r"gni|global normal"),
    "poa": _any_word(r"poa|gti|gpoa|tilt\w*|plane|inclin\w*|g i"),
    "ghi": _any_word(r"ghi|glo|glob|global\w*|g h|allsky sfc sw dwn|dw solar"),
    "irradiance": _any_word(
        r"irr|irrad\w*|rad|radia\w*|solar|sw|swin|swd|pyra\w*|pirano\w*|\w*strahlung"
    ),
}
_WIND = _any_word(r"wind\w*|vento|viento|w")
# Each quantity has the words that name it, and the words that rule it out.
_WEATHER = {
    "temp_air": (
        _any_word(
            r"temp|temperatur[ea]?|t 2 m|tair|tamb|ta|t air|t amb|air tc?|dry bulb|lufttemp\w*"
        ),
        _any_word(
            r"mod\w*|cell|panel|ref\w*|body|case|dome|sensor|logger|cr|cjc|ch|chp|cmp?|cgr|dew|wet|"
            r"orvalho|rocio|soil|ice|water|inv\w*|das|batt\w*|uvb|box|internal|back|bom|surface"
        ),
    ),
    "relative_humidity": (
        _any_word(r"rh|humid|humidity|humedad|umidade"),
        _any_word("specific|abs"),
    ),
    "wind_speed": (
        _any_word(r"ws|wspd|windspd|windspeed|w speed|wind speed|velocidade?"),
        _any_word("peak|gust|rajada"),
    ),
}
_PEAK = _any_word(r"max|maximum|maxima?|peak")
_AIR = _any_word(r"air|ar|aire|amb|ambient\w*|tair|tamb|dry|2 m|outdoor")


class Unit(NamedTuple):
    """A unit of irradiance, spectral irradiance or irradiation, as a header writes it."""

    text: str
    factor: float
    """Converts to W/m2, to W/m2/nm if `spectral`, or to J/m2 if `energy`."""
    energy: bool = False
    spectral: bool = False


def find_unit(text: str) -> Unit | None:
    """Return the unit of irradiance or irradiation that the text mentions, or None."""
    match = _IRRADIANCE.search(unicodedata.normalize("NFKC", text))
    if not match:
        return None
    prefix, per = match["prefix"] or "", (match["per"] or "").lower()
    joules = match["base"][0] in "jJ"
    energy = joules or bool(match["hour"])
    # No station measures millijoules, so mJ is MJ that has lost its capital.
    mega = prefix == "M" or (prefix == "m" and joules)
    factor = 1e6 if mega else _PREFIXES[prefix.lower()]
    factor *= (3600 if match["hour"] and not joules else 1) * (1e4 if match["centi"] else 1)
    if per in _SPANS:
        return Unit(match[0], factor * SECOND / _SPANS[per] if energy else factor)
    if per:
        return Unit(match[0], factor if per == "nm" else factor / 1000, spectral=True)
    return Unit(match[0], factor, energy)


def parse_unit(text: str) -> Unit:
    """Parse a unit that the user gave. Raises `InputError` if it is not one of irradiance."""
    if unit := find_unit(text):
        return unit
    raise InputError(
        f"{text!r} is not a unit of irradiance. Give one such as W/m2, kW/m2, Wh/m2, kJ/m2, "
        "MJ/m2, W/m2/nm or W/m2/um; for a raw signal give its sensitivity."
    )


def to_celsius(text: str) -> tuple[float, float]:
    """Return the factor and the addend that convert a column with this title to Celsius."""
    if re.search(r"(?<![a-z])(deg_? ?|\xb0|\xba)?f(?![a-z])|fahrenheit", text.lower()):
        return 5 / 9, -160 / 9
    if re.search(r"(?<![a-z])(deg_? ?)?k(?![a-z])|kelvin", text.lower()):
        return 1.0, -273.15
    return 1.0, 0.0


@functools.lru_cache(maxsize=4096)
def words(name: str) -> str:
    """Split a name into plain lower-case words: `POAIrrad1_Avg` gives `poa irrad 1 avg`."""
    name = unicodedata.normalize("NFKD", name[:_LONGEST_NAME])
    name = "".join(c for c in name if not unicodedata.combining(c))
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    return " ".join(re.findall(r"\d+|[^\W\d_]+", name.casefold()))


def is_peak(column: Column) -> bool:
    """Tell whether the column holds each interval's maximum rather than its mean."""
    return column.peak or _PEAK.search(words(column.name)) is not None


def meaning(column: Column) -> str | None:
    """Return one of `IRRADIANCE`, temp_air, relative_humidity or wind_speed, or else None."""
    name, has_unit = words(column.name), find_unit(column.title) is not None
    if _DERIVED.search(name):
        return None
    if not (_OTHER_LIGHT.search(name) or (_WIND.search(name) and not has_unit)):
        light = next((quantity for quantity, known in _LIGHT.items() if known.search(name)), None)
        if has_unit or (light and column.unit.lower() not in ("deg", "%")):
            return light or "irradiance"
    for quantity, (known, other) in _WEATHER.items():
        if known.search(name) and not (other.search(name) or has_unit or is_peak(column)):
            return quantity
    return None


def find_column(columns: Sequence[Column], name: str) -> Column | None:
    """Return the column that a user means by `name`, or None.

    The tests run from strict to loose: the exact name, another spelling of it, its number from 1,
    its meaning, and some of its words. Raises `InputError` if the deciding test matches several.
    """
    asked = words(name)
    tight = asked.replace(" ", "")
    unitless = words(_without_brackets(name)).replace(" ", "") if find_unit(name) else ""
    light = [column for column in columns if meaning(column) in IRRADIANCE]
    for matches in (
        [column for column in columns if name in (column.name, column.title)],
        [column for column in columns if tight and tight in _spellings(column)],
        [column for column in columns if unitless and unitless in _spellings(column)],
        [column for column in columns if name.strip() == str(column.place + 1)],
        _prefer_means([column for column in columns if meaning(column) == asked.replace(" ", "_")]),
        [column for column in light if asked and {*asked.split()} <= {*words(column.name).split()}],
    ):
        if len(matches) > 1:
            raise InputError(f"Several columns match {name!r}: {_list_choices(matches)}. Name one.")
        if matches:
            return matches[0]
    return None


def require_column(columns: Sequence[Column], name: str) -> Column:
    """Call `find_column`, and raise `InputError` with the choices if there is no match."""
    if column := find_column(columns, name):
        return column
    raise InputError(
        f"It has no column {name!r}. Its columns of numbers: {_list_choices(columns)}."
    )


def candidates(columns: Sequence[Column], direct: bool = False) -> list[Column]:
    """Return the columns that could be the irradiance to study, when the user names none.

    Global irradiance comes before direct, unless `direct` is set. If there is neither, any column
    of unknown meaning could be the one.
    """
    for wanted in (("dni",),) * direct + (GLOBAL, ("dni",)):
        if found := _prefer_means([column for column in columns if meaning(column) in wanted]):
            return found
    return [
        column for column in columns if meaning(column) is None and words(column.name) != "record"
    ]


def main_column(columns: Sequence[Column], direct: bool = False) -> Column:
    """Return the only one of the `candidates`, or raise `InputError` to ask the user."""
    found = candidates(columns, direct)
    if len(found) == 1:
        return found[0]
    if not found:
        remedy = _ask_for_column(columns) if columns else ""
        raise InputError("No column looks like global or direct irradiance.", remedy)
    raise InputError("Several columns could be the irradiance.", _ask_for_column(found))


def weather_column(columns: Sequence[Column], quantity: str) -> Column | None:
    """Return the column of a quantity, preferring one named for the air, then the first by name."""
    found = [column for column in columns if meaning(column) == quantity]
    return min(
        found, key=lambda column: (not _AIR.search(words(column.name)), column.name), default=None
    )


def listed(names: Iterable[str], most: int = 24) -> str:
    """Quote names for a message, and cut a long list short."""
    names = [repr(name[:60]) for name in names]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more if names else "none"


def _ask_for_column(columns: Sequence[Column]) -> UserMessage:
    return UserMessage(" Choose one with ", Option("column"), f": {_list_choices(columns)}.")


def _list_choices(columns: Sequence[Column]) -> str:
    names = [column.name for column in columns]
    if len(set(names)) == len(names):
        return listed(names)
    return ", ".join(f"number {column.place + 1} ({column.name[:60]!r})" for column in columns[:24])


def _spellings(column: Column) -> set[str]:
    texts = (column.name, column.title, _without_brackets(column.name))
    return {words(text).replace(" ", "") for text in texts}


def _without_brackets(name: str) -> str:
    """Drop the brackets at a name's end, which usually hold its unit."""
    return re.sub(r"[(\[][^(\[]*[)\]]$", "", name.strip())


def _prefer_means(columns: list[Column]) -> list[Column]:
    return [column for column in columns if not is_peak(column)] or columns
