"""A message that could not be used."""

from typing import ClassVar

from sunsurge.messages.wire import Record


class Reject(Record, kw_only=True):
    """`id` is `topic:partition:offset`, where the whole message stays until Kafka expires it."""

    topic: ClassVar[str] = "rejects"

    reason: str
    size: int
    head: bytes
    """The message's first kilobytes."""
