"""A small client that lists and downloads from a public S3 bucket, without credentials."""

import contextlib
import threading
from collections.abc import Generator
from typing import NamedTuple
from urllib.parse import quote
from xml.etree import ElementTree

import requests

from sunsurge_services.runtime.deadline import Watchdog

MAX_FILE_BYTES = 500_000_000
PIECE_SECONDS = 30.0
"""The deadline for each 64 kB of an answer, which asks for about 2 kB/s of a link."""

_MAX_PAGE_BYTES = 5_000_000
_MAX_PAGES = 200
_PIECE_BYTES = 65_536
_TIMEOUT = 5, 20


class Entry(NamedTuple):
    key: str
    size: int

    @property
    def name(self) -> str:
        return self.key.rpartition("/")[2]


class S3:
    """Its calls block on the network, and raise `OSError` for every failure."""

    def __init__(self, endpoint: str, stop: threading.Event | None = None) -> None:
        self._endpoint, self._watchdog = endpoint.rstrip("/"), Watchdog(stop)
        self._session = requests.Session()

    def list(self, bucket: str, prefix: str) -> list[Entry]:
        """Return the objects under a prefix, from every page of ListObjectsV2."""
        entries, query = [], {"list-type": "2", "prefix": prefix}
        for _ in range(_MAX_PAGES):
            try:
                page = ElementTree.fromstring(
                    b"".join(self._get(bucket, "", query, _MAX_PAGE_BYTES))
                )
                entries += [
                    Entry(item.findtext("{*}Key", ""), int(item.findtext("{*}Size", "")))
                    for item in page.iterfind("{*}Contents")
                ]
            except (ElementTree.ParseError, ValueError):
                page = None
            if page is None or not page.tag.endswith("ListBucketResult"):
                raise OSError("The answer is not an S3 listing. Check `satellite.endpoint`.")
            if page.findtext("{*}IsTruncated") != "true":
                return entries
            query["continuation-token"] = page.findtext("{*}NextContinuationToken", "")
        raise OSError(f"The listing goes on past {_MAX_PAGES} pages.")

    def download(self, bucket: str, entry: Entry) -> Generator[bytes, None, None]:
        """Yield a file in pieces, and raise at the end unless they add up to the listed size."""
        if entry.size > MAX_FILE_BYTES:
            raise OSError(f"{entry.size} bytes is over a scene's limit of {MAX_FILE_BYTES}.")
        size = 0
        with contextlib.closing(self._get(bucket, entry.key, {}, entry.size)) as pieces:
            for piece in pieces:
                size += len(piece)
                yield piece
        if size < entry.size:
            raise OSError(f"It ended after {size} of {entry.size} bytes.")

    def close(self) -> None:
        self._session.close()
        self._watchdog.close()

    def _get(
        self, bucket: str, key: str, query: dict[str, str], limit: int
    ) -> Generator[bytes, None, None]:
        url = f"{self._endpoint.replace('{bucket}', bucket)}/{quote(key)}"
        try:
            with (
                self._watchdog.deadline(PIECE_SECONDS),
                self._session.get(
                    url, params=query, timeout=_TIMEOUT, stream=True, allow_redirects=False
                ) as response,
            ):
                if response.status_code != 200:
                    raise OSError(f"The server answered HTTP {response.status_code}.")
                size = 0
                for piece in response.iter_content(_PIECE_BYTES):
                    before, size = size, size + len(piece)
                    if size > limit:
                        raise OSError("The answer is longer than it should be.")
                    # A piece may be as short as one byte, so progress is counted in bytes.
                    if size // _PIECE_BYTES > before // _PIECE_BYTES:
                        self._watchdog.extend(PIECE_SECONDS)
                    yield piece
        except TimeoutError:
            raise OSError(
                f"The server sent under {_PIECE_BYTES // 1024} kB in {PIECE_SECONDS:g} s. "
                "Check the network and `satellite.endpoint`."
            ) from None
        except requests.RequestException as error:
            raise OSError(
                f"The connection failed ({type(error).__name__}). Check the network and "
                "`satellite.endpoint`."
            ) from None
