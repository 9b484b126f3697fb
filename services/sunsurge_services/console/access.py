"""Who may read: anyone on this machine or, if the config has a token, anyone who has that.

A browser signs in once. The token travels in a header, never in an address, and buys a cookie.
"""

import hmac
from collections.abc import Callable
from typing import Annotated, TypeAlias
from urllib.parse import urlsplit

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.security import HTTPBearer
from starlette.requests import HTTPConnection

from sunsurge.config.deployment import Console, is_loopback
from sunsurge.core.errors import InputError
from sunsurge.core.times import DAY, SECOND

COOKIE = "sunsurge_session"
SESSION_LENGTH = 30 * DAY

_SHORTEST_TOKEN = 16


class Access:
    """Judges requests. Raises `InputError` if the config's token is too weak to use."""

    def __init__(self, console: Console, clock: Callable[[], int]) -> None:
        self._clock = clock
        self._token = None if console.token is None else _checked(console.token.reveal())

    @property
    def needs_token(self) -> bool:
        return self._token is not None

    def knows_host(self, request: HTTPConnection) -> bool:
        """Say whether the Host header is acceptable.

        Without a token it must be a loopback name, or else a web page elsewhere could read the
        console by pointing its own name at this machine (DNS rebinding).
        """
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
        """Return a cookie that does not hold the token, and that a change of token ends."""
        return self._signed(str(self._clock() + SESSION_LENGTH))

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


async def _access(request: Request) -> Access:
    access: Access = request.app.state.access
    return access


_AppAccess: TypeAlias = Annotated[Access, Depends(_access)]

router = APIRouter(include_in_schema=False)

_BEARER = HTTPBearer(auto_error=False, description="The config's `console.token`, if it has one.")


async def _require_access(request: Request, access: _AppAccess) -> None:
    if not access.admits(request):
        detail = "This console needs its token. Send the header `Authorization: Bearer TOKEN`."
        raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})


SIGNED_IN = (Depends(_BEARER), Depends(_require_access))
"""The dependencies of a protected route. The first only puts the token in the OpenAPI document."""


@router.get("/session")
async def session(request: Request, access: _AppAccess) -> dict[str, bool]:
    return {"needs_token": access.needs_token, "admitted": access.admits(request)}


@router.post("/session")
async def sign_in(request: Request, response: Response, access: _AppAccess) -> dict[str, bool]:
    if not access.has_token(request):
        raise HTTPException(401, "That is not the token.", {"WWW-Authenticate": "Bearer"})
    response.set_cookie(
        COOKIE,
        access.new_session(),
        max_age=SESSION_LENGTH // SECOND,
        httponly=True,
        samesite="strict",
        secure=request.url.scheme == "https",
    )
    return {"admitted": True}


@router.delete("/session")
async def sign_out(response: Response) -> dict[str, bool]:
    response.delete_cookie(COOKIE)
    return {"admitted": False}
