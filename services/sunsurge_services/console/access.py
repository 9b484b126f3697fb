"""Who may read: anyone on this machine, or with a token anyone who has it."""

import hmac
from collections.abc import Callable
from urllib.parse import urlsplit

from starlette.requests import HTTPConnection

from sunsurge.config.deployment import Console, is_loopback
from sunsurge.core.errors import InputError
from sunsurge.core.times import DAY

COOKIE = "sunsurge_session"
SESSION = 30 * DAY

_SHORTEST_TOKEN = 16


class Access:
    def __init__(self, console: Console, clock: Callable[[], int]) -> None:
        self._clock = clock
        self._token = None if console.token is None else _checked(console.token.reveal())

    @property
    def needs_token(self) -> bool:
        return self._token is not None

    def knows_host(self, request: HTTPConnection) -> bool:
        """Without a token, a web page elsewhere could point its own name at this machine."""
        try:
            host = urlsplit(f"//{request.headers.get('host', '')}").hostname
        except ValueError:
            return False
        return self.needs_token or is_loopback(host or "")

    def admits(self, request: HTTPConnection) -> bool:
        return self.has_token(request) or self._has_session(request.cookies.get(COOKIE, ""))

    def has_token(self, request: HTTPConnection) -> bool:
        if self._token is None:
            return True
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        same = hmac.compare_digest(given.strip().encode(), self._token)
        return same and scheme.lower() == "bearer"

    def new_session(self) -> str:
        """A cookie that does not hold the token, and that a change of token ends."""
        return self._signed(str(self._clock() + SESSION))

    def _has_session(self, cookie: str) -> bool:
        expiry = cookie.partition(".")[0]
        genuine = hmac.compare_digest(cookie.encode(), self._signed(expiry).encode())
        return genuine and self._clock() < int(expiry)

    def _signed(self, expiry: str) -> str:
        digest = hmac.digest(self._token or b"", f"session:{expiry}".encode(), "sha256")
        return f"{expiry}.{digest.hex()}"


def _checked(token: str) -> bytes:
    token = token.strip()
    if len(token) < _SHORTEST_TOKEN or not (token.isascii() and token.isprintable()):
        raise InputError(
            f"`console.token` must be at least {_SHORTEST_TOKEN} ASCII characters on one line."
            " `openssl rand -hex 24` makes a good one."
        )
    return token.encode()
