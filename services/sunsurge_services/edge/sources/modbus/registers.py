"""From a device's registers to a value."""

import math
import struct
from collections.abc import Sequence

from sunsurge.config.sources import Register

_CODES = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}
_MOST_DECIMALS = 9


def span(register: Register) -> range:
    """The addresses to read. One request holds them all, as a device may change its scale."""
    addresses = [register.address, register.address + _width(register) - 1]
    if register.decimals_address is not None:
        addresses.append(register.decimals_address)
    return range(min(addresses), max(addresses) + 1)


def decode(register: Register, words: Sequence[int]) -> float:
    """The value in the registers of `span`, or NaN if they hold none."""
    first = span(register).start
    own = list(words[register.address - first :][: _width(register)])
    if register.word_order == "low-first":
        own.reverse()
    (raw,) = struct.unpack(_CODES[register.format], struct.pack(f">{len(own)}H", *own))
    decimals = 0
    if register.decimals_address is not None:
        (decimals,) = struct.unpack(">h", words[register.decimals_address - first].to_bytes(2))
    if register.format == "float32":
        raw = float(f"{raw:.7g}")
    if raw == register.missing or not math.isfinite(raw) or abs(decimals) > _MOST_DECIMALS:
        return math.nan
    # Rounding takes off the binary dust of the scaling: 973.59, not 973.5900000000001.
    return float(f"{raw * register.scale / 10.0**decimals + register.offset:.12g}")


def _width(register: Register) -> int:
    return struct.calcsize(_CODES[register.format]) // 2
