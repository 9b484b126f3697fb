"""How each subcommand hands over its results."""

import functools
import shutil
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from sunsurge.report.section import Plot, Section, can_plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def publish(sections: Sequence[Section], out: Path, *also: Path, simulated: bool) -> None:
    """Write the tables and the plots, and print the findings."""
    if simulated:
        sections = [_marked_as_simulated(section) for section in sections]
    written = [path for section in sections for path in section.write(out)]
    width = min(shutil.get_terminal_size().columns, 100)
    blocks = []
    for section in sections:
        lines = (
            textwrap.fill(finding, width, initial_indent="- ", subsequent_indent="  ")
            for finding in section.findings
        )
        blocks.append("\n".join([section.title, *lines]))
    print(*blocks, sep="\n\n", end="\n\n")
    names = ", ".join(path.name for path in (*also, *written))
    print(textwrap.fill(f"Wrote in {out}: {names}.", width, break_long_words=False))
    if not can_plot():
        print('For plots, run in the sunsurge folder: pip install ".[plot]"')


def _marked_as_simulated(section: Section) -> Section:
    def draw(plot: Plot, figure: "Figure") -> None:
        plot.draw(figure)
        figure.supxlabel("Simulated readings", x=0.99, ha="right", fontsize="small")

    return Section(
        f"{section.title} (simulated readings)",
        section.findings,
        {name: table.assign(simulated=1) for name, table in section.tables.items()},
        {name: replace(p, draw=functools.partial(draw, p)) for name, p in section.plots.items()},
    )
