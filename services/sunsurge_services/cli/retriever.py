"""`sunsurge retriever`"""

from sunsurge_services.cli.serving import ServiceOptions, serve
from sunsurge_services.retriever.service import run

_DEFAULTS = ServiceOptions()


def retriever(*, options: ServiceOptions = _DEFAULTS) -> None:
    """Retrieve ozone, turbidity and water vapour from live clear-sky spectra."""
    serve("retriever", run, options)
