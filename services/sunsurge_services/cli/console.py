"""`sunsurge console`."""

from sunsurge_services.cli.serving import ServiceOptions, serve
from sunsurge_services.console.service import run


def console(*, options: ServiceOptions = ServiceOptions()) -> None:
    """Serve the console and the API from the archive. It needs no Kafka."""
    serve("console", run, options)
