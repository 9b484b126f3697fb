"""`sunsurge processor`."""

from sunsurge_services.cli.serving import ServiceOptions, serve
from sunsurge_services.processor.service import run


def processor(*, options: ServiceOptions = ServiceOptions()) -> None:
    """Detect events and raise alarms. Run as many as there are partitions, or fewer."""
    serve("processor", run, options)
