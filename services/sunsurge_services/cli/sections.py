"""How a command hands over the sections of its studies."""

import shutil
import textwrap
from collections.abc import Sequence
from pathlib import Path

from sunsurge.studies.section import Section, can_plot


def publish(sections: Sequence[Section], out: Path, *also: Path, simulated: bool) -> None:
    """Write the tables and the plots, and print the findings."""
    if simulated:
        sections = [section.as_simulated() for section in sections]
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
