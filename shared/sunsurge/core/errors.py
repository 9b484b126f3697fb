"""The errors that sunsurge raises on purpose, and the messages that they and warnings carry.

The library does not know how it was called, so a message that asks for an option holds an
`Option` in that place. The command line renders it as a flag, and the Python API as a keyword::

    raise InputError("The times have no zone. Add ", Option("tz"), ".")

An f-string would flatten that structure. To add context to an error, pass the error as a part::

    raise InputError(f"{path}: ", error) from None
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias


@dataclass(frozen=True)
class Option:
    """An option that a message asks the user to give, check or leave out."""

    name: str
    """The name as a Python identifier, such as `date_order`."""
    value: str | Literal[True] | None = None
    """The value to show with it, or True for a switch that should be turned on."""
    metavar: str | None = None
    """A placeholder for the value, such as FILE, for interfaces that show one."""

    def __str__(self) -> str:
        return f"`{self.name}` {self.value}" if isinstance(self.value, str) else f"`{self.name}`"


OptionFormatter: TypeAlias = Callable[[Option], str]
"""Writes an option in the way that the user of one interface would give it."""

MessagePart: TypeAlias = "str | Option | UserMessage | Exception"


class UserMessage:
    """Text for a user, in which the options stay structured until it is shown."""

    def __init__(self, *parts: MessagePart) -> None:
        self.parts: list[str | Option] = []
        for given in parts:
            part = given.message if isinstance(given, SunsurgeError) else given
            if isinstance(part, UserMessage):
                self.parts += part.parts
            else:
                self.parts.append(part if isinstance(part, Option) else str(part))

    def render(self, format_option: OptionFormatter) -> str:
        """Return the text, with each option written by `format_option`."""
        return "".join(
            format_option(part) if isinstance(part, Option) else part for part in self.parts
        )

    def __str__(self) -> str:
        return self.render(str)

    def __repr__(self) -> str:
        return f"UserMessage({', '.join(map(repr, self.parts))})"


WarningText: TypeAlias = str | UserMessage
"""A warning about the data. One that mentions no option can be a plain string."""


class SunsurgeError(Exception):
    """A foreseen failure, which is shown as one message and without a traceback.

    Catch this where a user's mistake and an outage get the same treatment.
    """

    def __init__(self, *parts: MessagePart) -> None:
        self.message = UserMessage(*parts)
        super().__init__(str(self.message))


class InputError(SunsurgeError, ValueError):
    """A mistake in a file, an option or a config. The message names the cause and the remedy."""


class TransientError(SunsurgeError):
    """An outage of a server or a disk. The same call may succeed later, and is safe to retry."""


class MessageError(ValueError):
    """A message from the bus that cannot be used. The text is the reason on the `rejects` topic."""
