"""The library's messages, worded for someone who started sunsurge from the command line."""

from sunsurge.core.errors import MessagePart, Option, UserMessage


def as_flag(option: Option) -> str:
    """Write an option as it is typed, such as `--date-order dmy`."""
    flag = "--" + option.name.replace("_", "-")
    value = option.value if isinstance(option.value, str) else option.metavar
    return f"{flag} {value}" if value else flag


def with_flags(message: MessagePart) -> str:
    """Return the text of an error or a warning, with its options as flags."""
    return UserMessage(message).render(as_flag)
