"""Running the agent's workers."""

import contextlib
import threading
import time
from collections.abc import Iterable, Iterator

from sunsurge_services.edge.feed import Worker

_JOIN_SECONDS = 5.0


@contextlib.contextmanager
def working(workers: Iterable[Worker], stop: threading.Event) -> Iterator[None]:
    """Run each in a thread until the block ends. One that fails sets `stop`, and raises here."""
    errors: list[Exception] = []

    def guard(worker: Worker) -> None:
        try:
            worker()
        except Exception as error:  # noqa: BLE001
            errors.append(error)
            stop.set()

    threads = [threading.Thread(target=guard, args=(each,), daemon=True) for each in workers]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        deadline = time.monotonic() + _JOIN_SECONDS
        for thread in threads:
            thread.join(max(0, deadline - time.monotonic()))
    if errors:
        raise errors[0]
