"""One line of the doctor's report."""

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from sunsurge.core.errors import SunsurgeError
from sunsurge_services.runtime.flags import with_flags


class Finding(NamedTuple):
    """`text` says what was seen and, unless all is well, what to do. It never holds a secret."""

    verdict: Literal["ok", "skipped", "warning", "FAILED"]
    subject: str
    text: str


def guarded(subject: str, findings: Iterable[Finding]) -> Iterator[Finding]:
    """An error that ends a check is its last finding, and the other checks still run."""
    try:
        yield from findings
    except (SunsurgeError, OSError) as error:
        yield Finding("FAILED", subject, with_flags(error))
    except ModuleNotFoundError as error:
        remedy = 'In the sunsurge folder, run: pip install ".[all]"'
        yield Finding("FAILED", subject, f"This needs {error.name}. {remedy}")
