"""`sunsurge archive`."""

from sunsurge_services.archive.service import run
from sunsurge_services.cli.serving import ServiceOptions, serve


def archive(*, options: ServiceOptions = ServiceOptions()) -> None:
    """Store every result under the data folder. Run one for a network."""
    serve("archive", run, options, exclusive=True)
