"""Round times to mark on a chart, few enough for a phone."""

import datetime as dt

from sunsurge.core.times import DAY, HOUR, MINUTE, SECOND, from_datetime
from sunsurge.report.wording import Clock

_MOST = 6
_STEPS = (
    *(n * SECOND for n in (1, 2, 5, 10, 15, 30)),
    *(n * MINUTE for n in (1, 2, 5, 10, 15, 30)),
    *(n * HOUR for n in (1, 2, 3, 4, 6)),
)
_MONTHS = (1, 2, 3, 6, 12, 24, 60, 120, 240, 600)


def times_of_day(start: int, end: int, clock: Clock) -> list[tuple[float, str]]:
    most = _MOST if end - start > 3 * MINUTE else 5  # Labels with seconds are wider.
    step = next((step for step in _STEPS if end - start < most * step), _STEPS[-1])
    offset = clock.at((start + end) // 2).utcoffset() or dt.timedelta()
    first = start + -(start + offset // dt.timedelta(milliseconds=1)) % step
    form = "%H:%M:%S" if step < MINUTE else "%H:%M"
    return [(time, clock.at(time).strftime(form)) for time in range(first, end + 1, step)]


def midnight(date: dt.date) -> int:
    """Where a chart of dates puts one."""
    return from_datetime(dt.datetime.combine(date, dt.time(), dt.UTC))


def dates(first: dt.date, last: dt.date) -> list[tuple[float, str]]:
    days = (midnight(last) - midnight(first)) // DAY + 1
    if days <= 14 * _MOST:
        step = next(step for step in (1, 2, 4, 7, 14) if days <= step * _MOST)
        marked = [first + dt.timedelta(each) for each in range(0, days, step)]
        return [(midnight(date), f"{date.day} {date:%b}") for date in marked]
    step = next(step for step in _MONTHS if days <= 31 * step * _MOST)
    months = range(first.year * 12 // step * step, last.year * 12 + 12, step)
    marked = [dt.date(month // 12, month % 12 + 1, 1) for month in months]
    return [
        (midnight(date), f"{date:%Y}" if date.month == 1 else f"{date:%b}")
        for date in marked
        if first <= date <= last
    ]
