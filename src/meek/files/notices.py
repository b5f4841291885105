"""Warnings about a file that was read all the same."""

import logging

from meek.protocol.text import printable


def warn(message: str) -> None:
    # Unless logging has been set up otherwise, this is one plain line on stderr.
    logging.getLogger("meek.files").warning("warning: %s", printable(message))


def quoted(text: str) -> str:
    """A cell for a message, cut to a length that leaves the cause in sight."""
    return repr(text if len(text) <= 70 else text[:67] + "...")
