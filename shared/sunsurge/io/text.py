"""A file's bytes as runs of whole lines, whatever its compression, encoding and line ends."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from typing import IO

import numpy as np

from sunsurge.core.errors import InputError

MAX_LINE_BYTES = 500_000
MAX_WHOLE_BYTES = 100_000_000
"""Of a format that must be held in memory to be read."""
BLOCK_BYTES = 2_000_000

_GZIP = b"\x1f\x8b"
_WIDE_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def chunks(file: IO[bytes], size: int = BLOCK_BYTES) -> Iterator[bytes]:
    """From the file's start. Lines end in line feeds, and ASCII in them is ASCII."""
    return _line_feeds(_narrowed(_unpacked(file, size)))


def blocks(file: IO[bytes], size: int = BLOCK_BYTES) -> Iterator[bytes]:
    """`chunks` that each end in a line feed."""
    rest, line = b"", 1
    for chunk in chunks(file, size):
        block = rest + chunk
        require_short_lines(block, line)
        end = block.rfind(b"\n") + 1
        rest = block[end:]
        if end:
            line += count_lines(block)
            yield block[:end]
    if rest:
        yield rest + b"\n"


def whole(pieces: Iterator[bytes]) -> bytes:
    """All of `blocks` or `chunks`, for formats that cannot be read a line at a time."""
    content = bytearray()
    for piece in pieces:
        content += piece
        if len(content) > MAX_WHOLE_BYTES:
            raise InputError(
                f"It is over this format's limit of {MAX_WHOLE_BYTES} bytes. Split it."
            )
    return bytes(content)


def count_lines(block: bytes) -> int:
    """Several times as fast as `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))


def is_plain(start: bytes) -> bool:
    """Whether a file that starts so can be cut into lines at its own line feeds."""
    old_mac = b"\n" not in start and b"\r" in start.rstrip(b"\r")
    return not (start.startswith(_GZIP) or _wide_encoding(start) or old_mac)


def require_short_lines(block: bytes, first_line: int) -> None:
    at = 0
    while len(block) - at > MAX_LINE_BYTES:
        end = block.rfind(b"\n", at, at + MAX_LINE_BYTES + 1)
        if end < 0:
            line = first_line + block.count(b"\n", 0, at)
            raise InputError(
                f"Line {line} is over the limit of {MAX_LINE_BYTES} bytes. "
                "Give a table with one row on each line."
            )
        at = end + 1


def encoding_of(sample: bytes) -> str:
    """UTF-8 if it can be, else a legacy code page. Only names depend on the choice."""
    try:
        sample.decode()
    except UnicodeDecodeError:
        if len(re.findall(rb"[\x80-\xff]{3}", sample[:10_000])) < 2:
            return "cp1252"
        from charset_normalizer import from_bytes

        best = from_bytes(sample[:10_000]).best()
        if best and b"0,\n".decode(best.encoding, "replace") == "0,\n":
            return best.encoding
    return "utf-8"


def _unpacked(file: IO[bytes], size: int) -> Iterator[bytes]:
    file.seek(0)
    packed = file.read(2) == _GZIP
    file.seek(0)
    source = gzip.GzipFile(fileobj=file) if packed else file
    try:
        while chunk := source.read(size):
            yield chunk
    except (gzip.BadGzipFile, zlib.error, EOFError):
        raise InputError("Its gzip data are damaged or cut short. Copy it again.") from None


def _narrowed(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """UTF-16 and UTF-32 become UTF-8."""
    first = next(pieces, b"")
    if encoding := _wide_encoding(first):
        decoder = codecs.getincrementaldecoder(encoding)("replace")
        yield decoder.decode(first).encode()
        yield from (decoder.decode(piece).encode() for piece in pieces)
    else:
        yield first
        yield from pieces


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _WIDE_MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[:200:2].count(0), start[1:200:2].count(0)
    if max(even, odd) > max(4 * min(even, odd), len(start[:200]) // 4):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _line_feeds(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """Carriage returns end the lines of a file that starts with no line feed."""
    first = next(pieces, b"")
    if b"\n" in first.rstrip(b"\n") or b"\r" not in first.rstrip(b"\r\n"):
        yield first
        yield from pieces
    else:
        yield first.replace(b"\r", b"\n")
        yield from (piece.replace(b"\r", b"\n") for piece in pieces)
