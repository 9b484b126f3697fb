"""`sunsurge analyze`."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from sunsurge.core.errors import (
    WarningText,
)
from sunsurge.io.tables.results import FIGURES, PAGE, Results
from sunsurge.io.tables.table_file import Format
from sunsurge.studies.section import can_plot
from sunsurge_services.cli import terminal
from sunsurge_services.cli.site import Site
from sunsurge_services.cli.summary import print_summary
from sunsurge_services.runtime.flags import as_flag, with_flags

_NO_MATPLOTLIB = 'matplotlib is not installed. In the sunsurge folder, run: pip install ".[plot]"'


def analyze(
    files: Annotated[list[Path], Parameter(name="FILE")],
    /,
    *,
    out: Path,
    format: Format = "csv",
    cod: Path | None = None,
    figures: Annotated[tuple[Literal["svg", "png"], ...], Parameter(show_default=False)] = (),
    no_report: Annotated[bool, Parameter(show_default=False)] = False,
    site: Site = Site(),
) -> int:
    """Find overirradiance in files, and write the samples, events, days and a report.

    Parameters
    ----------
    files
        Files, folders or globs of one station, or an archive's folder.
    out
        The folder to write to.
    format
        The format of the three tables.
    cod
        A folder of satellite scenes. Adds cloud optical depth to the events and the report.
    figures
        Also save the report's figures for a paper, in this format. May be given twice.
    no_report
        Leave out report.html and its studies, which is faster.
    """
    data_warnings: list[str] = []

    def warn(warning: WarningText) -> None:
        data_warnings.append(with_flags(warning))
        terminal.warn(warning)

    dataset = site.loader(warn, cod).load(files)
    results = Results(out, dataset.network, format)
    results.spare(dataset.files)
    if figures and not can_plot():
        terminal.warn(f"No figure is saved, because {_NO_MATPLOTLIB}")
        figures = ()
    if no_report and (out / PAGE).exists():
        terminal.warn(f"{out / PAGE} is from an earlier run, and may not match the new tables.")
    if no_report and not figures:
        results.write(dataset.days)
        print_summary(results, out)
        return 0

    from sunsurge.report.report import Report  # --no-report need not wait for its imports

    report = Report(dataset, data_warnings, terminal.warn, as_flag)
    results.write(report.watch(dataset.days))
    print_summary(results, out)
    with terminal.progress("Writing the report"):
        if not report.write(results, out, figures, page=not no_report):
            return 1
    if figures:
        print(f"Figures are in {out / FIGURES}")
    if not no_report:
        print(f"Open {out / PAGE}")
        if not can_plot():
            print(f"Its studies have no figures, because {_NO_MATPLOTLIB}")
    return 0
