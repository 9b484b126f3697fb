"""The errors that sunsurge raises on purpose."""


class InputError(ValueError):
    """A mistake that the user can mend. The message names the cause and the remedy."""


class MessageError(ValueError):
    """A message that cannot be used. The text becomes the reason on the `rejects` topic."""
