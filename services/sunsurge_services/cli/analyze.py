"""`sunsurge analyze`."""

from pathlib import Path

from sunsurge.report.results import Results
from sunsurge.report.table_file import Format
from sunsurge_services.cli.site import Site
from sunsurge_services.cli.summary import print_summary


def analyze(
    files: list[Path], /, *, out: Path, format: Format = "csv", site: Site = Site()
) -> None:
    """Find overirradiance in files, and write the samples, events and days.

    Parameters
    ----------
    files
        Files, folders or globs of one station, or an archive's folder.
    out
        The folder to write to.
    format
        The format of the three tables.
    """
    network, days = site.days(files)
    results = Results(out, network, format)
    results.write(days)
    print_summary(results, out)
