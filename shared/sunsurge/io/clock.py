"""A row's time, from the fields that hold it."""

import datetime as dt
from collections.abc import Mapping

import numpy as np

from sunsurge.config.files import DateOrder
from sunsurge.core.arrays import Floats, Integers, Times
from sunsurge.core.times import DAY, HOUR, MINUTE, SECOND, from_datetime
from sunsurge.io.layout import Clock
from sunsurge.io.stamps import FIRST_YEAR, LAST_YEAR, NONE, SHEET_EPOCHS, Stamps, to_days

TEXT_ROLES = ("stamp", "time")

SERIALS: dict[str, tuple[float, float]] = {
    "Excel days": (25569, DAY),
    "MATLAB days": (719529, DAY),
    "Julian days": (2440587.5, DAY),
    "epoch seconds": (0, SECOND),
    "epoch milliseconds": (0, 1),
    "epoch microseconds": (0, 1e-3),
    "epoch nanoseconds": (0, 1e-6),
}
"""Times that are one number: its value at the start of 1970, and its unit in milliseconds."""

_SPANS = {"hour": HOUR, "minute": MINUTE, "second": SECOND, "day fraction": DAY}
EARLIEST, LATEST = (
    from_datetime(dt.datetime(year, 1, 1, tzinfo=dt.UTC)) for year in (FIRST_YEAR, LAST_YEAR + 1)
)


def wall_time(
    clock: Clock,
    texts: Mapping[str, Stamps],
    numbers: Mapping[str, Floats],
    order: DateOrder | None,
) -> tuple[Times, Integers]:
    """What the file's clock showed, NONE if unreadable; and its offset from UTC, NONE if unsaid."""
    with np.errstate(invalid="ignore", over="ignore"):
        wall = _date(clock, texts, numbers, order) + _time_of_day(numbers)
        offset = np.full(len(wall), 0 if is_absolute(clock) else NONE)
        for stamps in texts.values():
            wall += _floats(stamps.clock)
            offset = np.maximum(offset, stamps.offset)
        if "time" in texts:
            wall[~np.isin(texts["time"].date, (0, *SHEET_EPOCHS))] = np.nan
        if numbers:
            wall = np.rint(wall / clock.grid) * clock.grid
        return np.where((wall >= EARLIEST) & (wall < LATEST), wall.astype(np.int64), NONE), offset


def is_absolute(clock: Clock) -> bool:
    return any(role.startswith(("epoch", "Julian")) for role in clock.places)


def _date(
    clock: Clock,
    texts: Mapping[str, Stamps],
    numbers: Mapping[str, Floats],
    order: DateOrder | None,
) -> Floats:
    if "stamp" in texts:
        return _floats(to_days(texts["stamp"].date, order)) * DAY
    for role, (origin, unit) in SERIALS.items():
        if role in numbers:
            return (numbers[role] - origin) * unit
    year = numbers.get("year", clock.year or np.nan)
    if "day of year" in numbers:
        day = numbers["day of year"]
        new_year = _calendar(year * 10_000 + 101 + 0 * day)
        return np.where((day >= 1) & (day < 367), new_year + (day - 1) * DAY, np.nan)
    month, day = numbers["month"], numbers["day"]
    sane = (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    return _calendar(np.where(sane, year * 10_000 + month * 100 + day, np.nan))


def _calendar(yyyymmdd: Floats) -> Floats:
    sane = (yyyymmdd > 0) & (yyyymmdd < 1e8) & (yyyymmdd % 1 == 0)
    return _floats(to_days(np.where(sane, yyyymmdd, 0).astype(np.int64), None)) * DAY


def _time_of_day(numbers: Mapping[str, Floats]) -> Floats | float:
    parts = [numbers[role] * span for role, span in _SPANS.items() if role in numbers]
    for role, scale in (("hhmm", 100), ("hhmmss", 1)):
        if role in numbers:
            hours, rest = np.divmod(numbers[role] * scale, 10_000)
            minutes, seconds = np.divmod(rest, 100)
            span = hours * HOUR + minutes * MINUTE + seconds * SECOND
            parts.append(np.where((minutes < 60) & (seconds < 60), span, np.nan))
    if not parts:
        return 0.0
    total = np.sum(parts, axis=0)
    return np.where((total >= 0) & (total <= DAY), total, np.nan)


def _floats(column: Integers) -> Floats:
    return np.where(column == NONE, np.nan, column)
