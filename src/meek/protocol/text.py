"""Small pieces of wording for messages, logs and terminals."""

import difflib
from collections.abc import Iterable, Sequence
from contextvars import ContextVar
from datetime import UTC, datetime, tzinfo

local_zone: ContextVar[tzinfo | None] = ContextVar("local_zone", default=None)
"""The zone of the times that a person types and reads. None is this computer's."""


def printable(text: str) -> str:
    """Spell out control characters, so that a user's text cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}" if n == 1 else f"{n:,} {noun}s"


def span(seconds: float) -> str:
    """A length of time, to the precision that a dispatcher cares about."""
    if abs(seconds) < 120:
        return f"{seconds:.0f} s"
    if abs(seconds) < 7200:
        return f"{seconds / 60:.0f} min"
    if abs(seconds) < 172_800:
        return f"{seconds / 3600:.1f} h"
    return f"{seconds / 86_400:.1f} days"


def localised(when: datetime) -> datetime:
    """On the local clock. A time with no zone is taken to be on it already."""
    zone = local_zone.get()
    return when.astimezone(zone) if when.tzinfo or not zone else when.replace(tzinfo=zone)


def local_time(when: datetime | float, pattern: str = "%Y-%m-%d %H:%M:%S %Z") -> str:
    """A time, or seconds since 1970, on the local clock and with its zone named."""
    when = when if isinstance(when, datetime) else datetime.fromtimestamp(when, UTC)
    return f"{localised(when):{pattern}}"


def local_interval(start: datetime, end: datetime) -> str:
    """The date and the zone are given once, where both ends share them."""
    if local_time(start, "%Y-%m-%d %Z") != local_time(end, "%Y-%m-%d %Z"):
        return f"{local_time(start)} to {local_time(end)}"
    return f"{local_time(start, '%Y-%m-%d %H:%M:%S')} to {local_time(end, '%H:%M:%S %Z')}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of an error about a misspelt word, or nothing.

    It names a word that is a slip or two away, or that begins alike: `lat` for `latitude`.
    """
    word, known = word.lower(), list(known)
    near = difflib.get_close_matches(word, known, 1, 0.7) or [
        name
        for name in known
        if min(len(name), len(word)) >= 3 and (name.startswith(word) or word.startswith(name))
    ]
    return f"; did you mean {near[0]!r}?" if near else ""


def aligned(rows: Sequence[Sequence[str]], sides: str = "") -> list[str]:
    """Rows in columns, safe for a terminal. `sides` has < or > for each of the first columns."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    layout = list(zip(sides.ljust(len(widths), "<"), widths, strict=True))
    return [
        "  ".join(
            f"{c:{side}{width}}" for c, (side, width) in zip(row, layout, strict=True)
        ).rstrip()
        for row in rows
    ]
