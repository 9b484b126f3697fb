"""Irradiance against time, drawn two ways: by the page itself, and by matplotlib for a paper."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sunsurge.core.arrays import Floats
from sunsurge.studies.section import SKY_COLOURS, Plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SIZE = 1000
"""The page draws on a square grid of this many units, and stretches it to fit."""


class Pen(NamedTuple):
    name: str
    label: str
    """Empty for one that the key leaves out."""
    colour: str
    width: float
    """In pixels, of a line or a dot."""
    dots: bool = False
    dashed: bool = False


LIMIT = Pen("limit", "EOI threshold", "#882255", 1, dashed=True)
FLAGGED = Pen("flagged", "Flagged", "#E69F00", 1.5)
CLEAR = Pen("clear", "Clear sky, GTI*", SKY_COLOURS["CS"], 1.5)
MEASURED = Pen("measured", "Measured, GTI", "#4A4F57", 1)
STEM = Pen("stem", "", "#DDE0E4", 2)
FAILED = Pen("failed", "All flagged", FLAGGED.colour, 7, dots=True)
PEAK = Pen("peak", "No event", "#8F959E", 4.5, dots=True)
OI = Pen("oi", "OI", SKY_COLOURS["OI"], 5, dots=True)
EOI = Pen("eoi", "EOI", "#882255", 9, dots=True)
PENS = (STEM, LIMIT, FLAGGED, CLEAR, MEASURED, FAILED, PEAK, OI, EOI)


class Line(NamedTuple):
    pen: Pen
    time: Floats
    value: Floats
    """W/m2. NaN breaks the line."""


@dataclass(frozen=True, kw_only=True)
class Chart:
    caption: str
    lines: Sequence[Line]
    start: float
    end: float
    top: float
    """Only flagged values lie above it."""
    ticks: Sequence[tuple[float, str]]
    axis: str

    @property
    def drawn(self) -> list[Line]:
        return [line for line in self.lines if np.isfinite(line.value).any()]

    @property
    def levels(self) -> range:
        return range(0, int(self.top) + 1, 500 if self.top > 1000 else 200)

    def across(self, time: float) -> float:
        """The share of the width."""
        return (time - self.start) / (self.end - self.start)

    def path(self, line: Line) -> str:
        """SVG path data. A lone point has no length, and shows by its round cap."""
        known = np.isfinite(line.value)
        begins = (line.pen.dots | ~np.append(False, known[:-1]))[known]
        x = np.rint((line.time[known] - self.start) / (self.end - self.start) * SIZE)
        y = np.rint((1 - line.value[known].clip(0, self.top) / self.top) * SIZE)
        moves = np.diff([x, y], prepend=0).astype(int).tolist()
        return "".join(
            f"m{dx} {dy}l0 0" if begin else f" {dx} {dy}"
            for begin, dx, dy in zip(begins.tolist(), *moves, strict=True)
            if begin or dx or dy
        ).replace(" -", "-")

    def plot(self) -> Plot:
        return Plot(self.caption, self._draw, (7.0, 3.4))

    def _draw(self, figure: "Figure") -> None:
        axes = figure.subplots()
        for pen, time, value in self.drawn:
            style: dict[str, Any] = {"lw": 0.75 * pen.width, "ls": "--" if pen.dashed else "-"}
            if pen.dots:
                style = {"ls": "", "marker": "o", "ms": 0.7 * pen.width, "mew": 0, "clip_on": False}
            axes.plot(time, value, color=pen.colour, label=pen.label or None, **style)
        axes.set_xticks([time for time, _ in self.ticks], [label for _, label in self.ticks])
        axes.set(xlim=(self.start, self.end), xlabel=self.axis)
        axes.set(ylim=(0, self.top), ylabel="Irradiance (W/m²)")
        figure.legend(loc="outside upper center", ncols=6, frameon=False, fontsize="small")


def level(pen: Pen, value: float, start: float, end: float) -> Line:
    return Line(pen, np.array([start, end], float), np.array([value, value]))


def headroom(highest: float) -> float:
    """A round top for a chart whose highest value is that."""
    return 100 * math.ceil(max(highest, 200) * 1.04 / 100)
