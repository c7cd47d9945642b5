"""The one error that users are meant to read."""


class InputError(Exception):
    """Bad input. The message names the file, key or tag, and how to mend it."""
