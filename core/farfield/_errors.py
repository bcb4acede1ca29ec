"""The error that users read."""


class InputError(ValueError):
    """A file or a parameter cannot be used. The message names the cause and the mend.

    The service shows the message as it is, so it must hold no patient identity and no path.
    """


class LimitError(InputError):
    """An input is past a stated limit."""
