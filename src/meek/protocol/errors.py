"""The error that is meant for a person."""


class MeekError(Exception):
    """A fault whose message names its cause in one line. Commands print it with no traceback."""
