"""A place in a file that can be told from the same offset in another file."""

import hashlib
from typing import BinaryIO

import msgspec

from sunsurge.io.following import Cursor


class Bookmark(msgspec.Struct, frozen=True):
    offset: int = 0
    width: int = 0
    """How many bytes before the offset the digest covers: the last line, and so its time."""
    digest: bytes = b""
    cursor: Cursor = Cursor()
    in_long_line: bool = False
    seen: tuple[int, int] | None = None
    """The file's size and modification time when there was nothing more to take from it."""

    def read_on(self, file: BinaryIO, size: int) -> bytes | None:
        """Up to `size` bytes from here, or None if the file is no longer what it was.

        It is one read, so a truncation cannot come between the check and the new bytes.
        """
        file.seek(self.offset - self.width)
        data = file.read(self.width + size)
        if self.offset and _digest(data[: self.width]) != self.digest:
            return None
        return data[self.width :]

    def after(self, data: bytes, cursor: Cursor, in_long_line: bool = False) -> "Bookmark":
        """The place that follows `data`, which was read from here."""
        last = data[data.rstrip().rfind(b"\n") + 1 :]
        return Bookmark(self.offset + len(data), len(last), _digest(last), cursor, in_long_line)


def _digest(data: bytes) -> bytes:
    return hashlib.blake2b(data, digest_size=8).digest()
