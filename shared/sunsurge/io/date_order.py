"""Whether 01/02/2024 is in January or February."""

from typing import get_args

import numpy as np

from sunsurge.config.files import DateOrder
from sunsurge.core.arrays import Integers
from sunsurge.core.errors import InputError
from sunsurge.core.times import DAY
from sunsurge.io.stamps import NONE, to_days


def possible_orders(dates: Integers) -> list[DateOrder]:
    """The orders that the evidence leaves, given distinct `Stamps.date`s whose order is open.

    An order must make real dates of the most rows. Among those, an order under which days
    follow one another beats one that scatters single days a month or a year apart. Orders that
    give the same days count as one.
    """
    days = {order: to_days(dates, order) for order in get_args(DateOrder)}
    valid = {order: each != NONE for order, each in days.items()}
    only_dmy, only_mdy = valid["dmy"] & ~valid["mdy"], valid["mdy"] & ~valid["dmy"]
    if min(only_dmy.sum(), only_mdy.sum()) > 1 and valid["ymd"].sum() < len(dates):
        raise InputError(
            f"The dates mix day first ({_shown(dates[only_dmy][0])}) and month first "
            f"({_shown(dates[only_mdy][0])}), as a spreadsheet may leave them. Export them again."
        )

    def merit(order: DateOrder) -> tuple[int, int]:
        real = np.sort(days[order][valid[order]])
        return len(real), int((np.diff(real) == 1).sum())

    best = max(map(merit, days))
    distinct = {days[order].tobytes(): order for order in reversed(days) if merit(order) == best}
    return sorted(distinct.values())


def settle(dates: Integers, likely: tuple[DateOrder, ...], now: int | None = None) -> DateOrder:
    """The one order left by the dates, then by what is `likely`, then by nearness to `now`."""
    orders = possible_orders(dates)
    days = {order: to_days(dates, order) for order in orders}
    orders = [order for order in orders if order in likely] or orders
    if len(orders) == 1:
        return orders[0]
    if now is not None:
        away = {order: np.abs(days[order] - now / DAY).min() for order in orders}
        nearest = min(orders, key=away.__getitem__)
        if away[nearest] <= 7:
            return nearest
    unclear = dates[np.argmax(days[orders[0]] != days[orders[1]])]
    raise InputError(
        f"The date {_shown(unclear)} can be read in more than one order, and no other date "
        f"settles it. Add --date-order {' or '.join(orders)} (`files.date_order` in a config)."
    )


def _shown(date: int) -> str:
    return f"{-date // 1_000_000:02}/{-date // 10_000 % 100:02}/{-date % 10_000:02}"
