"""The base class of the config's tables, and the types of value that several tables share."""

import os
from pathlib import Path
from typing import Annotated, TypeAlias

import msgspec
from msgspec import Meta

from sunsurge.core.errors import InputError

Id: TypeAlias = Annotated[str, Meta(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}\Z")]
"""An id is safe as a Kafka key, a folder name, a metric label and part of a URL."""

Positive: TypeAlias = Annotated[float, Meta(gt=0, le=1e12)]
NonNegative: TypeAlias = Annotated[float, Meta(ge=0, le=1e12)]
Port: TypeAlias = Annotated[int, Meta(ge=0, le=65535)]


class Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of settings. Subclasses repeat `frozen=True, kw_only=True`.

    A field typed `Path` is taken relative to the config file. A `ValueError` raised in
    `__post_init__` reaches the user with the table's key in front of it.
    """


class Secret(Section, frozen=True, kw_only=True):
    """Where a password or token is kept: `{ env = "NAME" }` or `{ file = "path" }`."""

    env: str | None = None
    file: Path | None = None

    def __post_init__(self) -> None:
        if (self.env is None) == (self.file is None):
            raise ValueError("give exactly one of `env` and `file`")

    def reveal(self) -> str:
        """Read the secret. Raises `InputError` for an unreadable file or an empty variable."""
        if self.file is not None:
            try:
                return self.file.read_text(encoding="utf-8-sig").strip()
            except UnicodeDecodeError:
                raise InputError(f"The secret in {self.file} is not UTF-8. Save it so.") from None
            except OSError as error:
                raise InputError(
                    f"Cannot read the secret in {self.file}: {error.strerror}."
                ) from None
        if not (value := os.environ.get(self.env or "")):
            raise InputError(f"The environment variable {self.env} is empty. Set it to the secret.")
        return value


class Tls(Section, frozen=True, kw_only=True):
    """How to encrypt a connection. The files are in PEM format."""

    ca_file: Path | None = None
    """If it is left out, the system's certificate authorities are trusted."""
    cert_file: Path | None = None
    """This and `key_file` identify the client, for a server that asks for a certificate."""
    key_file: Path | None = None
