"""The note, on disk, that an inverter's limit is ours to release."""

import os
from pathlib import Path

import msgspec

from sunsurge.core.errors import InputError
from sunsurge.messages.alarm import Alarm
from sunsurge.messages.wire import Versioned
from sunsurge_services.alerts.storage import writing

VERSION = 1


class Claim(msgspec.Struct, kw_only=True):
    """Written before the first register, and removed after the release has been read back."""

    v: int = VERSION
    device: str
    alarm: Alarm
    percent: int
    """As the register holds it."""
    before: dict[str, int]
    """What the points that were changed held."""


def read_claim(path: Path, device: str) -> Claim | None:
    try:
        text = path.read_bytes()
        if msgspec.json.decode(text, type=Versioned).v > VERSION:
            raise InputError(f"{path} is from a newer sunsurge. Upgrade to open it.")
        claim = msgspec.json.decode(text, type=Claim)
    except FileNotFoundError:
        return None
    except msgspec.DecodeError:
        raise InputError(
            f"{path} is damaged. Check by hand that the inverter is not limited, and delete it."
        ) from None
    return claim if claim.device == device else None


def write_claim(path: Path, claim: Claim) -> None:
    """Raises `StorageError` on a full disk, and leaves an earlier claim as it was."""
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with (draft := path.with_suffix(".draft")).open("wb") as file:
            file.write(msgspec.json.encode(claim))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
