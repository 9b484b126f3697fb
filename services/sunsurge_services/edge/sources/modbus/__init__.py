"""Modbus instruments: a thread for each TCP instrument, and one for each serial line."""

import os
from collections import defaultdict
from collections.abc import Sequence

from sunsurge.config.sources import Modbus
from sunsurge.core.errors import InputError
from sunsurge_services.edge.feed import Feed, Worker
from sunsurge_services.edge.sources.modbus.line import Line


def workers(feeds: Sequence[Feed[Modbus]]) -> list[Worker]:
    lines = defaultdict(list)
    for feed in feeds:
        serial = feed.source.serial
        lines[os.path.realpath(serial) if serial else feed.key].append(feed)
    for first, *others in lines.values():
        for other in others:
            if _framing(other.source) != _framing(first.source):
                raise InputError(
                    f"{first.key} and {other.key} share {first.source.serial}. "
                    "Give them the same `baud`, `parity` and `stop_bits`."
                )
    return [Line(group).run for group in lines.values()]


def _framing(source: Modbus) -> tuple[int, str, int]:
    return source.baud, source.parity, source.stop_bits
