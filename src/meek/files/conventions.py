"""What a file may leave unsaid, and its owner can tell us."""

from dataclasses import dataclass
from datetime import tzinfo


@dataclass(frozen=True, slots=True)
class Conventions:
    timezone: tzinfo | None = None
    """Of times that state no offset."""
    day_first: bool | None = None
    encoding: str | None = None
    ignore_offsets: bool = False
    """The offsets in the file are wrong, and its times are those of `timezone`."""


UNSTATED = Conventions()
