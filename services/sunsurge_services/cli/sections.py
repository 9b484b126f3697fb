"""What the study commands share: common options, and writing and printing their sections."""

import shutil
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, TypeVar

from cyclopts import Parameter
from msgspec.structs import replace

from sunsurge.config.loading import convert
from sunsurge.config.section import Section as ConfigSection
from sunsurge.studies.section import Section, can_plot
from sunsurge_services.cli.site import Site

Files = Annotated[list[Path], Parameter(name="FILE")]
DEFAULT_SITE = Site()
NO_SPECTRA = (
    "This record has no spectra. Give a spectroradiometer's export, a CSV file with a column "
    "for each wavelength, or the archive of a station with a spectral sensor."
)

_Settings = TypeVar("_Settings", bound=ConfigSection)


def overridden(settings: _Settings, **options: object) -> _Settings:
    """Apply the options that are not None, and check them as a config file's values are."""
    given = {name: value for name, value in options.items() if value is not None}
    checked = convert(given, type(settings))
    return replace(settings, **{name: getattr(checked, name) for name in given})


def write_sections(sections: Sequence[Section], out: Path, *also: Path, simulated: bool) -> None:
    """Write several studies' tables and plots, and print their findings under their titles.

    `also` names the files that the command has written itself.
    """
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


def write_section(section: Section, out: Path, simulated: bool = False) -> None:
    """Write one study's tables and plots, and print its findings a line each."""
    if simulated:
        section = section.as_simulated()
        print(section.title)
    written = section.write(out)
    print(*section.findings, sep="\n")
    print(f"\nWrote {', '.join(path.name for path in written)} in {out}.")
    if section.plots and not can_plot():
        print('For the figures too, run in the sunsurge folder: pip install ".[plot]"')
