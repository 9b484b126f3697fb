"""The sources. The one whose `type` in the config is NAME lives in `NAME.py`.

Such a module has `workers(feeds)`, which is given every feed of its type and shares them out among
threads. It is imported only if the config uses it, as some need an extra.
"""

import importlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from sunsurge_services.edge.feed import Feed, Worker


def workers(feeds: Iterable[Feed[Any]]) -> Iterator[Worker]:
    """Yield the workers that read these feeds. Raises `InputError` for settings that conflict."""
    by_type = defaultdict(list)
    for feed in feeds:
        by_type[feed.source.__struct_config__.tag].append(feed)
    for name, group in by_type.items():
        yield from importlib.import_module(f"{__name__}.{name}").workers(group)
