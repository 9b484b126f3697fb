"""Progress bars and warnings, on standard error so that a command's output can be piped."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from sunsurge.core.errors import WarningText
from sunsurge_services.runtime.flags import with_flags


@contextlib.contextmanager
def progress(what: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the fraction done. The bar shows only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import (
        BarColumn,
        Progress,
        TaskProgressColumn,
        TextColumn,
        TimeRemainingColumn,
    )

    columns = (
        TextColumn(what, markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=1)
        yield lambda share: bar.update(task, completed=share)


def warn(warning: WarningText) -> None:
    """Print a warning, with any option that it mentions written as a flag."""
    print(f"warning: {with_flags(warning)}", file=sys.stderr)
