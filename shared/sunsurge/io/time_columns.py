"""Which of a table's columns hold its time, judged by their names and their first cells."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sunsurge.config.files import DateOrder
from sunsurge.core.arrays import Floats
from sunsurge.core.errors import InputError
from sunsurge.core.times import DAY
from sunsurge.io.clock import LATEST, SERIALS
from sunsurge.io.columns import listed, words
from sunsurge.io.head import kind
from sunsurge.io.layout import Clock
from sunsurge.io.numbers import to_numbers
from sunsurge.io.stamps import NONE, SHEET_EPOCHS, read_stamps, to_days, to_texts

_QUALIFIER = r"( (utc|gmt|lst|local|h|hh|hhmm|hhmmss|mm|\d+))*"
_PARTS = {
    role: re.compile(f"({names}){_QUALIFIER}")
    for role, names in {
        "year": "year|yr|yyyy|ano|anio|jahr|annee",
        "month": "month|mo|mon|mes|monat|mois",
        "day": "day|dy|dd|dia|tag|jour",
        "day of year": "doy|jday|day of year|dayofyear|julian day|dia juliano",
        "hour": "hour|hr|hh|hora|stunde|heure",
        "minute": "minute|min|mn|mi|mm|minuto",
        "second": "second|sec|ss|segundo",
        "hhmm": "time|hhmm|hhmmss|zeit|uhrzeit|utc|[ecmph]st|akst",
    }.items()
}
_TIMELIKE = re.compile(
    r"\b(time\w*|date\w*|t|ts|epoch|unix\w*|utc|fecha|hora|tiempo|datum|zeit\w*|data|jd|serial|"
    r"measured on|column 1)\b"
)
_OUTER_COLUMNS = 64
_EARLIEST_SERIAL = 10 * 365 * DAY
_GRIDS = (1, 10, 100, 1000, 10_000, 60_000)


def find_clock(names: Sequence[str], cells: Sequence[Sequence[str]], chosen: str | None) -> Clock:
    """`cells` holds each column's first cells. `chosen` is the user's name for the time column."""
    places = _outer(names)
    if chosen is not None:
        asked = words(chosen)
        places = [n for n, name in enumerate(names) if asked in (words(name), str(n + 1))][:1]
        if not places:
            raise InputError(f"It has no time column {chosen!r}. Its columns: {listed(names)}.")
    parts = _named_parts(names, cells)
    clock = _stamp(names, cells, places)
    if clock is None and chosen is None:
        clock = _calendar(parts)
    clock = clock or _serial(names, cells, places, chosen is not None)
    if clock is None:
        shown = ", ".join(column[0][:30] for column in cells[:4] if column)
        raise InputError(
            f"No column holds a date in a form that is known; the data start with {shown!r}. "
            "Name the column with --time-column, write its times as 2024-01-31 12:00:00, or "
            "head the columns of its parts: year, month, day, hour, minute, second."
        )
    if _has_time_of_day(clock, cells):
        return clock
    return _with_time_of_day(clock, parts, cells)


def is_timelike(name: str) -> bool:
    return _TIMELIKE.search(words(name)) is not None


def zone_named(name: str) -> str | None:
    """The zone in a name such as `time_utc` or `Timestamp (UTC-05:00)`."""
    pattern = r"(?<![a-z])(?:utc|gmt) ?([-+] ?\d\d?(?::?\d\d)?)?(?![a-z])"
    match = re.search(pattern, name.lower().replace("\N{MINUS SIGN}", "-"))
    return match and "UTC" + (match[1] or "").replace(" ", "")


def _outer(columns: Sequence[object]) -> list[int]:
    """The places where time is looked for. A spectrum has thousands of columns between them."""
    count = len(columns)
    return [n for n in range(count) if min(n, count - 1 - n) < _OUTER_COLUMNS]


def _stamp(
    names: Sequence[str], cells: Sequence[Sequence[str]], places: Sequence[int]
) -> Clock | None:
    """The column of dates that changes most often; of equals, one that states its zone."""
    merits = {}
    for place in places:
        column = cells[place]
        digits = is_timelike(names[place]) and _mostly(column, "number")
        if not (digits or _mostly(column, "date")):
            continue
        stamps = read_stamps(to_texts(column))
        real = (stamps.date < 0) | (to_days(stamps.date, None) != NONE)
        if np.mean(real & (stamps.clock != NONE)) > (0.9 if digits else 0.5):
            zoned = bool((stamps.offset != NONE).any() or zone_named(names[place]))
            merits[place] = (len(set(column)), zoned)
    if not merits:
        return None
    place = max(merits, key=merits.__getitem__)
    order = _stated_order(names[place])
    return Clock({"stamp": place}, order=order, likely=_likely_orders(cells[place][0]))


def _stated_order(name: str) -> DateOrder | None:
    if re.search(r"\b(dd mm|tt mm|jj mm) [yaj]{2,4}\b", words(name)):
        return "dmy"
    return "mdy" if re.search(r"\bmm dd y{2,4}\b", words(name)) else None


def _likely_orders(cell: str) -> tuple[DateOrder, ...]:
    if re.search(r"\d\.\d\d?\.\d", cell[:10]):
        return ("dmy",)
    return ("dmy", "mdy", "ymd") if re.match(r"\d\d-\d\d-\d\d\b", cell) else ("dmy", "mdy")


def _named_parts(names: Sequence[str], cells: Sequence[Sequence[str]]) -> dict[str, int]:
    parts: dict[str, int] = {}
    for place in _outer(names):
        name = words(names[place])
        role = next((role for role, known in _PARTS.items() if known.fullmatch(name)), None)
        if name == "mm" and "year" in parts and "day" not in parts:
            role = "month"
        if role and _mostly(cells[place], "number"):
            parts.setdefault(role, place)
    return parts


def _calendar(parts: dict[str, int]) -> Clock | None:
    for roles in (("year", "month", "day"), ("year", "day of year")):
        if all(role in parts for role in roles):
            return Clock({role: parts[role] for role in roles})
    if "year" in parts and "day" in parts:
        return Clock({"year": parts["year"], "day of year": parts["day"]})
    return None


def _serial(
    names: Sequence[str], cells: Sequence[Sequence[str]], places: Sequence[int], chosen: bool
) -> Clock | None:
    for place in places:
        if (chosen or is_timelike(names[place])) and _mostly(cells[place], "number"):
            if not chosen and _is_an_id(names[place], cells, place):
                continue
            typical = np.nanmedian(_numbers(cells[place]))
            for role, (origin, unit) in SERIALS.items():
                if _EARLIEST_SERIAL < (float(typical) - origin) * unit < LATEST:
                    return Clock({role: place}, grid=_grid(cells[place]) if unit == DAY else 1)
    return None


def _is_an_id(name: str, cells: Sequence[Sequence[str]], place: int) -> bool:
    """A nameless number that never changes is a station's, unless a time of day goes with it."""
    constant = len(cells[place]) > 1 and len(set(cells[place])) == 1
    return name == "column 1" and constant and not any(map(_is_time_of_day, cells))


def _grid(cells: Sequence[str]) -> int:
    """The roundest time that a fraction of a day, cut to these decimals, can stand for."""
    decimals = max(len(re.split("[.,]", cell + ".")[1]) for cell in cells)
    if decimals < 3:
        return 1
    return next((grid for grid in _GRIDS if grid >= DAY / 10**decimals), _GRIDS[-1])


def _has_time_of_day(clock: Clock, cells: Sequence[Sequence[str]]) -> bool:
    role, place = list(clock.places.items())[-1]
    if role == "stamp":
        return bool((read_stamps(to_texts(cells[place])).clock > 0).any())
    return role.startswith("epoch") or bool((_numbers(cells[place]) % 1 > 0).any())


def _with_time_of_day(clock: Clock, parts: dict[str, int], cells: Sequence[Sequence[str]]) -> Clock:
    parts = {role: place for role, place in parts.items() if place not in clock.places.values()}
    times = [place for place in _outer(cells) if _is_time_of_day(cells[place])]
    if times:
        after = [place for place in times if place > min(clock.places.values())]
        return replace(clock, places=clock.places | {"time": (after or times)[0]})
    dates = list(zip(*(cells[place] for place in clock.places.values()), strict=True))
    if len(set(dates)) == len(dates) > 2:
        return clock
    if "hour" in parts and "minute" in parts:
        found = {role: parts[role] for role in ("hour", "minute", "second") if role in parts}
        return replace(clock, places=clock.places | found)
    for role in ("hhmm", "hour", "minute"):
        if role in parts:
            place = parts[role]
            role = _packing(role, _numbers(cells[place]), cells[place])
            grid = _grid(cells[place]) if role == "day fraction" else 1000
            return replace(clock, places=clock.places | {role: place}, grid=grid)
    return clock


def _is_time_of_day(cells: Sequence[str]) -> bool:
    if _mostly(cells, "date"):
        return bool(np.isin(read_stamps(to_texts(cells)).date, SHEET_EPOCHS).mean() > 0.5)
    return _mostly(cells, "time")


def _packing(role: str, values: Floats, cells: Sequence[str]) -> str:
    """How one column of numbers holds the time of day."""
    largest, digits = np.nanmax(values), max(map(len, cells))
    if role == "minute":
        return role
    if (values % 1 > 0).any():
        return "day fraction" if largest <= 1 else "hour"
    if largest > 2400 or (digits == 6 and all(cell.isdigit() for cell in cells)):
        return "hhmmss"
    if largest > 24:
        return "hhmm"
    return "hour" if len(set(cells)) < len(cells) else role


def _mostly(cells: Sequence[str], wanted: str) -> bool:
    some = cells[:: len(cells) // 15 + 1]
    return 2 * sum(kind(cell) == wanted for cell in some) > len(some)


def _numbers(cells: Sequence[str]) -> Floats:
    values = to_numbers(cells, None)[0]
    return np.where(np.isfinite(values), values, 0)
