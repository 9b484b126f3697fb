"""What a study hands to the report, or writes to a folder on its own."""

import importlib.util
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

import pandas as pd

from sunsurge.detection.sensor_day import SensorDay
from sunsurge.io.tables.writers import write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


SKY_COLOURS = {"OI": "#D55E00", "CS": "#0072B2", "Clo": "#8C8C8C"}
"""From Okabe and Ito's palette, which colour-blind readers can tell apart."""


@dataclass(frozen=True)
class Plot:
    caption: str
    draw: Callable[["Figure"], None]
    """Fills an empty figure. Matplotlib is an extra, so nothing else may import it."""
    inches: tuple[float, float] = (8.0, 4.0)

    def figure(self) -> "Figure":
        import matplotlib as mpl
        from matplotlib.figure import Figure

        style = {"axes.spines.top": False, "axes.spines.right": False, "text.parse_math": False}
        with mpl.rc_context(style):  # type: ignore[arg-type]
            figure = Figure(figsize=self.inches, dpi=150, layout="constrained")
            self.draw(figure)
        return figure

    def as_simulated(self) -> "Plot":
        def draw(figure: "Figure") -> None:
            self.draw(figure)
            figure.supxlabel("Simulated readings", x=0.99, ha="right", fontsize="small")

        return replace(self, draw=draw)


@dataclass
class Section:
    """Tables and plots are keyed by the name of their file, without its suffix."""

    title: str
    findings: list[str] = field(default_factory=list)
    """Plain sentences, the most important first."""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    plots: dict[str, Plot] = field(default_factory=dict)

    def as_simulated(self) -> "Section":
        """With a title, tables and plots that each say so."""
        return Section(
            f"{self.title} (simulated readings)",
            self.findings,
            {name: table.assign(simulated=1) for name, table in self.tables.items()},
            {name: plot.as_simulated() for name, plot in self.plots.items()},
        )

    def write(self, folder: Path, formats: Sequence[str] = ("png",)) -> list[Path]:
        """Write the tables as CSV, and the plots too if matplotlib is installed."""
        folder.mkdir(parents=True, exist_ok=True)
        written = []
        for name, table in self.tables.items():
            written.append(folder / f"{name}.csv")
            write_csv(table, written[-1])
        for name, plot in self.plots.items() if can_plot() and formats else ():
            figure = plot.figure()
            for suffix in formats:
                written.append(folder / f"{name}.{suffix}")
                figure.savefig(written[-1])
        return written


class Study(Protocol):
    """Reads a record one day at a time, in memory that hardly grows with its length."""

    def add(self, day: SensorDay) -> None: ...

    def section(self) -> Section | None:
        """None if the record has nothing for this study."""


def run_studies(studies: Sequence[Study], days: Iterable[SensorDay]) -> list[Section]:
    """Pass over the days once, and return the sections of the studies that found something."""
    for day in days:
        for study in studies:
            study.add(day)
    return [section for study in studies if (section := study.section())]


def can_plot() -> bool:
    return importlib.util.find_spec("matplotlib") is not None


def label_dates(axes: "Axes", most: int = 8) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    locator = AutoDateLocator(minticks=2, maxticks=most)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def label_daily_totals(axes: "Axes") -> None:
    """Dates across, kWh/m2 up from zero, and the legend above. Call it after plotting."""
    label_dates(axes)
    axes.set(ylabel="Irradiation (kWh/m² a day)", ylim=(0, None))
    axes.figure.legend(loc="outside upper center", ncols=5, frameon=False)
