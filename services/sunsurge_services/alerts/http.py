"""Posting JSON, with errors that never repeat a URL or a token."""

import ssl
from collections.abc import Mapping
from http import HTTPStatus

import requests
import urllib3

from sunsurge.config.hooks import HttpNotifier, require_http
from sunsurge.errors import InputError
from sunsurge_services.alerts.hook import HookError, Result

_BODY_REFUSED = (400, 413, 415, 422)
_LONGEST_ANSWER = 65_536


class Endpoint:
    def __init__(self, settings: HttpNotifier) -> None:
        self._timeout = settings.timeout
        self._session = requests.Session()
        self._session.headers.update({"Content-Type": "application/json", "User-Agent": "sunsurge"})
        self.url, token = credentials(settings)
        if token:
            self._session.headers["Authorization"] = f"Bearer {token}"

    def post(self, url: str, body: bytes, headers: Mapping[str, str] | None = None) -> Result:
        try:
            with self._session.post(
                url,
                body,
                headers=headers,
                timeout=self._timeout,
                allow_redirects=False,
                stream=True,
            ) as response:
                response.raw.read(_LONGEST_ANSWER, decode_content=False)
        except (OSError, urllib3.exceptions.HTTPError) as error:
            raise unreachable(error) from None
        return judge(response.status_code)

    def close(self) -> None:
        self._session.close()


def credentials(settings: HttpNotifier) -> tuple[str, str | None]:
    """The URL and the token."""
    url = settings.url if isinstance(settings.url, str) else settings.url.reveal()
    token = settings.token.reveal() if settings.token else None
    try:
        require_http(url)
    except ValueError as error:
        raise InputError(f"In the hook {settings.id}, {error}") from None
    if token is not None and not (token and token.isascii() and token.isprintable()):
        raise InputError(f"The token of the hook {settings.id} must be one line of ASCII.")
    return url, token


def judge(status: int) -> Result:
    """A body that is refused would be refused again, and must not hold up those behind it."""
    known = status in set(HTTPStatus)
    said = f"HTTP {status} {HTTPStatus(status).phrase}" if known else f"HTTP {status}"
    if 200 <= status < 300:
        return Result("delivered", said)
    if status in _BODY_REFUSED:
        return Result("failed", said)
    if 300 <= status < 400:
        raise HookError(f"{said}; redirects are not followed, so give the final URL")
    raise HookError(f"{said}; check the token" if status in (401, 403) else said)


def unreachable(error: BaseException) -> HookError:
    """The system's own words for the first cause."""
    while (cause := error.__cause__ or error.__context__) and not _from_system(error):
        error = cause
    if isinstance(error, TimeoutError):
        return HookError("no answer in time")
    if isinstance(error, ssl.SSLError):
        return HookError(f"TLS failed ({getattr(error, 'verify_message', None) or error.reason})")
    said = error.strerror if isinstance(error, OSError) and error.errno else None
    return HookError(f"cannot connect ({said or type(error).__name__})")


def _from_system(error: BaseException) -> bool:
    return isinstance(error, TimeoutError) or bool(getattr(error, "errno", None))
