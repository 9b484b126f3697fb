"""Following the files that a logger writes, with a thread for each source."""

import time
from collections.abc import Sequence

from sunsurge.config.sources import File
from sunsurge.core.errors import InputError
from sunsurge_services.edge.feed import Feed, Worker
from sunsurge_services.edge.sources.file.listing import Found, find
from sunsurge_services.edge.sources.file.progress import Progress
from sunsurge_services.edge.sources.file.reader import Reader
from sunsurge_services.runtime.flags import with_flags

_SEARCH_SECONDS = 1.0
_SEARCH_SHARE = 0.005
"""Of one core, at most, goes into listing a folder of very many files."""


def workers(feeds: Sequence[Feed[File]]) -> list[Worker]:
    return [Watcher(feed).run for feed in feeds]


class Watcher:
    """It looks at the newest file often, and for others less often."""

    def __init__(self, feed: Feed[File]) -> None:
        self._feed, self._progress = feed, Progress(feed)
        self._reader = Reader(feed, self._progress)
        self._newest: Found | None = None
        self._next_search = 0.0
        self._refused: dict[str, Found] = {}

    def run(self) -> None:
        step = min(sensor.step for sensor in self._feed.station.sensors)
        while not self._feed.stop.is_set():
            if time.monotonic() >= self._next_search or not self._glance():
                self.search()
            self._feed.stop.wait(min(max(step / 10, 0.1), 1))

    def search(self) -> None:
        """Read all that is new in any of the files."""
        feed, began = self._feed, time.thread_time()
        files = find(feed.source.path, self._progress.bookmarks)
        pause = max(_SEARCH_SECONDS, (time.thread_time() - began) / _SEARCH_SHARE)
        for found in files:
            if not feed.stop.is_set():
                self._read(found)
        self._next_search = time.monotonic() + pause

        listed = {found.identity for found in files}
        self._refused = {key: each for key, each in self._refused.items() if key in listed}
        usable = [found for found in files if found.named and found.identity not in self._refused]
        self._newest = usable[-1] if usable else None
        if usable:
            feed.working()
            self._progress.forget(self._progress.bookmarks.keys() - listed)
        else:
            which = "that can be read " if files else ""
            feed.failing(f"No file {which}matches {feed.source.path}. Waiting for one.")

    def _glance(self) -> bool:
        """Read on in the newest file. False if something other than growth has happened to it."""
        if (before := self._newest) is None or (now := Found.at(before.path)) == before:
            return True
        if now is None or now.identity != before.identity or now.size <= before.size:
            return False
        self._newest = now
        self._read(now)
        return True

    def _read(self, found: Found) -> None:
        bookmark, refused = self._progress.bookmarks.get(found.identity), self._refused
        if bookmark and bookmark.seen == (found.size, found.modified):
            return
        if refused.get(found.identity) == found:
            return
        try:
            self._reader.read(found)
            refused.pop(found.identity, None)
        except FileNotFoundError:
            self._next_search = 0
        except InputError as error:
            if found.identity not in refused:
                self._feed.skipped(1, f"Cannot use {found.path}: {with_flags(error)}")
            refused[found.identity] = found
        except OSError as error:
            # Rights can be mended without the file changing, so it is tried again.
            if found.identity not in refused:
                self._feed.skipped(1, f"Cannot read {found.path}: {error.strerror}.")
            refused[found.identity] = found._replace(size=-1)
