"""The axes that plots of daily totals share."""

from typing import TYPE_CHECKING

from sunsurge.studies.date_axis import label_dates

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def label_daily_totals(axes: "Axes") -> None:
    """Dates across, kWh/m2 up from zero, and the legend above. Call it after plotting."""
    label_dates(axes)
    axes.set(ylabel="Irradiation (kWh/m² a day)", ylim=(0, None))
    axes.figure.legend(loc="outside upper center", ncols=5, frameon=False)
