"""Remembering the daily curve and fit. A cache saves work and never changes a result."""

import datetime as dt
import hashlib
from collections.abc import Callable
from typing import Protocol, TypeVar

import pvlib

import sunsurge
from sunsurge.messages.wire import pack, unpack
from sunsurge.physics.clearsky import Curve, Mount, clear_sky

T = TypeVar("T")


class Cache(Protocol):
    """Neither method raises. `get` gives exactly what was `put`, or None."""

    def get(self, key: str) -> bytes | None: ...

    def put(self, key: str, value: bytes) -> None: ...


def cached(
    cache: Cache | None, name: str, kind: type[T], inputs: object, compute: Callable[[], T]
) -> T:
    """`compute()`, kept under a digest of all its `inputs` and of the code's version."""
    if cache is None:
        return compute()
    digest = hashlib.blake2b(
        pack((sunsurge.__version__, pvlib.__version__, inputs)), digest_size=12
    )
    key = f"{name}:{digest.hexdigest()}"
    if (saved := cache.get(key)) is not None:
        return unpack(saved, kind)
    value = compute()
    cache.put(key, pack(value))
    return value


def cached_curve(cache: Cache | None, mount: Mount, date: dt.date) -> Curve:
    return cached(cache, f"curve:{date}", Curve, (mount, date), lambda: clear_sky(mount, date))
