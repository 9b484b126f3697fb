"""Redis as the cache of daily curves and fits. Whatever happens to it, results stay the same."""

import logging
import time
import zlib
from urllib.parse import urlsplit

import redis
from prometheus_client import Counter
from redis.backoff import NoBackoff
from redis.retry import Retry

from sunsurge.config.deployment import Redis
from sunsurge.core.errors import InputError

log = logging.getLogger(__name__)

_KEEP_SECONDS = 3 * 86_400
_TIMEOUT_SECONDS = 0.25
_REST_SECONDS = 10.0


def connect(settings: Redis, timeout: float = _TIMEOUT_SECONDS) -> redis.Redis:
    try:
        return redis.Redis.from_url(
            settings.url,
            password=settings.password and settings.password.reveal(),
            socket_timeout=timeout,
            socket_connect_timeout=timeout,
            retry=Retry(NoBackoff(), 0),
        )
    except ValueError:
        raise InputError("The Redis URL must look like redis://HOST:PORT.") from None


def address(settings: Redis) -> str:
    """The server's place, without any password that the URL holds."""
    parts = urlsplit(settings.url)
    return parts.netloc.rpartition("@")[2] or parts.path


class RedisCache:
    """A value carries a checksum over its key and itself. After an error, Redis gets a rest."""

    def __init__(self, settings: Redis, requests: Counter) -> None:
        self._client, self._address, self._requests = connect(settings), address(settings), requests
        self._rest_until = 0.0
        self._failing = False

    def get(self, key: str) -> bytes | None:
        found = self._call("GET", f"sunsurge:1:{key}")
        intact = isinstance(found, bytes) and found[:4] == _checksum(key, found[4:])
        self._requests.labels("hit" if intact else "error" if self._failing else "miss").inc()
        return found[4:] if intact and isinstance(found, bytes) else None

    def put(self, key: str, value: bytes) -> None:
        self._call("SET", f"sunsurge:1:{key}", _checksum(key, value) + value, "EX", _KEEP_SECONDS)

    def _call(self, *command: object) -> object:
        if time.monotonic() < self._rest_until:
            return None
        try:
            answer = self._client.execute_command(*command)  # type: ignore[no-untyped-call]
        except redis.ResponseError:
            return None
        except (redis.RedisError, OSError) as error:
            if not self._failing:
                kind = type(error).__name__
                log.warning("Redis at %s is away (%s); going on without it.", self._address, kind)
            self._failing, self._rest_until = True, time.monotonic() + _REST_SECONDS
            return None
        self._failing = False
        return answer


def _checksum(key: str, value: bytes) -> bytes:
    return zlib.crc32(value, zlib.crc32(key.encode())).to_bytes(4)
