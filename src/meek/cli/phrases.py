"""Replies and statuses in one line each."""

from meek.protocol.clock import rfc3339
from meek.protocol.messages import Reply, Status

STYLES = {
    "assigned": "cyan",
    "confirmed": "cyan",
    "started": "blue",
    "done": "green",
    "rejected": "yellow",
    "cancelled": "dim",
    "failed": "bold red",
}


def describe(message: Reply | Status) -> str:
    word = message.outcome if isinstance(message, Reply) else message.state
    parts = []
    if word == "found":
        word = message.state or word
    elif message.state and message.state != word and word in ("accepted", "moved"):
        parts.append(f"now {message.state}")
    if message.phone and message.start and message.end and word not in ("failed", "cancelled"):
        start, end = rfc3339(message.start.timestamp()), rfc3339(message.end.timestamp())
        parts.insert(0, f"{message.phone}, {start} to {end}, {message.distance_km:.1f} km away")
    if message.reason:
        parts.append(f"{message.reason}: {message.detail}" if message.detail else message.reason)
    if message.earliest_start:
        parts.append(f"the earliest start would be {rfc3339(message.earliest_start.timestamp())}")
    return f"{message.id} {word}" + (f": {'; '.join(parts)}" if parts else "")
