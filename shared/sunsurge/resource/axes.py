"""The axes that plots of daily totals share."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def label_daily_totals(axes: "Axes") -> None:
    """Dates across, kWh/m2 up from zero, and the legend above. Call it after plotting."""
    from matplotlib import dates

    ticks = dates.AutoDateLocator(minticks=2)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(ticks)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks))  # type: ignore[no-untyped-call]
    axes.set(ylabel="Irradiation (kWh/m² a day)", ylim=(0, None))
    axes.figure.legend(loc="outside upper center", ncols=5, frameon=False)
