"""When to delete what is past the archive's retention."""

import logging
import time
from collections import Counter
from collections.abc import Iterator

from sunsurge.store.archive import Archive
from sunsurge.store.pruning import Pruned, prune
from sunsurge_services.runtime.context import Context

log = logging.getLogger(__name__)

_EVERY_SECONDS = 3600.0
_SLICE_SECONDS = 0.1


class Pruner:
    def __init__(self, archive: Archive, context: Context) -> None:
        self._archive, self._context = archive, context
        self._steps: Iterator[Pruned] | None = None
        self._deleted: Counter[str] = Counter()
        self._next = 0.0

    def work(self) -> None:
        """Prune for a moment: at the start, every hour, and again after a failure."""
        started = time.monotonic()
        if started < self._next:
            return
        steps, self._steps = self._steps, None
        steps = steps or prune(
            self._archive,
            self._context.network.retention,
            self._context.clock(),
        )
        for step in steps:
            self._deleted[step.what] += step.number
            if time.monotonic() > started + _SLICE_SECONDS:
                self._steps = steps
                return
        if deleted := [f"{number} {what}" for what, number in self._deleted.items() if number]:
            log.info("Deleted as past retention: %s.", ", ".join(deleted))
        self._deleted.clear()
        self._next = started + _EVERY_SECONDS
