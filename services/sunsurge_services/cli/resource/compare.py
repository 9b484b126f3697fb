"""`sunsurge resource compare`"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from sunsurge.core.errors import InputError, SunsurgeError
from sunsurge.studies.resource import comparison
from sunsurge_services.cli.resource.download import DATABASES, Database, download_days
from sunsurge_services.cli.resource.study import NO_SITE, Files
from sunsurge_services.cli.sections import publish
from sunsurge_services.cli.site import Site


def compare(
    files: Files,
    /,
    *,
    out: Path,
    against: Annotated[list[Path] | None, Parameter(consume_multiple=True)] = None,
    download: Database | None = None,
    url: str | None = None,
    site: Site = NO_SITE,
    other: Annotated[Site, Parameter(name="other", group="The other record's site")] = NO_SITE,
) -> None:
    """Compare a station with NASA POWER, PVGIS, IDEAM or another station.

    Parameters
    ----------
    files
        Logger files of one station, or an archive folder. This is the reference.
    out
        The folder for the tables and plots.
    against
        The other record's files, or an archive folder.
    download
        A database to fetch the other record from, for the station's place, plane and dates.
    url
        The address of a mirror of that database's API.
    """
    if bool(against) == (download is not None):
        raise InputError("Give either --against FILE... or --download nasa-power|pvgis.")
    if (download and other != NO_SITE) or (against and url):
        raise InputError("The --other options go with --against, and --url with --download.")
    days = site.dataset(files).days
    if download:
        station = comparison.Record.of(days)
        name, other_days = DATABASES[download].name, download_days(download, station, url)
    else:
        name, paths = "the other record", against or []
        try:
            other_days = other.dataset(paths).days
        except SunsurgeError as error:
            raise type(error)(
                error,
                " (For the --against record, the options are --other.lat, --other.tz and so on.)",
            ) from None
        station = comparison.Record.of(days)
    second = comparison.Record.of(other_days)
    simulated = station.station.simulated or second.station.simulated
    publish([comparison.compare(station, second, name)], out, simulated=simulated)
