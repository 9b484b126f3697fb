"""The `sunsurge inspect` command."""

from pathlib import Path

from sunsurge.io.inspection import describe, inspect_files
from sunsurge_services.cli.site import Site
from sunsurge_services.cli.terminal import progress, warn


def inspect(files: list[Path], /, *, site: Site = Site()) -> None:
    """Say what is in files, and print a config to start from.

    What is said is written as comments, so the output can be saved as the config.

    Parameters
    ----------
    files
        Files, folders or globs of one station.
    """
    if site.config or site.station:
        print(describe(site.loader().recording(files)))
        return
    with progress("Reading") as report:
        inspection = inspect_files(files, site, report)
    print(inspection.text)
    for warning in inspection.warnings:
        warn(warning)
