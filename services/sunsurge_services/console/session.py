"""Signing in from a browser. The token travels once, in a header, and never in an address."""

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.security import HTTPBearer

from sunsurge.core.times import SECOND
from sunsurge_services.console.access import COOKIE, SESSION
from sunsurge_services.console.backend import Shared

router = APIRouter(include_in_schema=False)

_BEARER = HTTPBearer(auto_error=False, description="The config's `console.token`, if it has one.")


async def _require_access(request: Request, backend: Shared) -> None:
    if not backend.access.admits(request):
        detail = "This console needs its token. Send the header `Authorization: Bearer TOKEN`."
        raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})


SIGNED_IN = (Depends(_BEARER), Depends(_require_access))


@router.get("/session")
async def session(request: Request, backend: Shared) -> dict[str, bool]:
    return {"needs_token": backend.access.needs_token, "admitted": backend.access.admits(request)}


@router.post("/session")
async def sign_in(request: Request, response: Response, backend: Shared) -> dict[str, bool]:
    if not backend.access.has_token(request):
        raise HTTPException(401, "That is not the token.", {"WWW-Authenticate": "Bearer"})
    response.set_cookie(
        COOKIE,
        backend.access.new_session(),
        max_age=SESSION // SECOND,
        httponly=True,
        samesite="strict",
        secure=request.url.scheme == "https",
    )
    return {"admitted": True}


@router.delete("/session")
async def sign_out(response: Response) -> dict[str, bool]:
    response.delete_cookie(COOKIE)
    return {"admitted": False}
