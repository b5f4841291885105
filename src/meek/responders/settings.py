"""What a team has chosen, and the pace that its coordinator sets."""

from dataclasses import dataclass
from datetime import tzinfo
from typing import Self
from urllib.parse import urlsplit

from meek.protocol.errors import MeekError
from meek.protocol.messages import CoordinatorInfo


@dataclass(frozen=True, slots=True)
class Settings:
    public_url: str
    """Where phones reach the page, with a final slash."""
    zone: tzinfo | None = None
    """None for this machine's."""
    alert_details: bool = False
    """Whether alerts may hold notes and places."""
    ntfy: str | None = None
    """A server on which those with no `notify` are given a topic."""
    undo_s: float = 6.0
    """In real seconds."""


@dataclass(frozen=True, slots=True)
class Pace:
    """Seconds on the region's clock, of which `scale` pass in a real one."""

    scale: float = 1.0
    remind_s: float = 30.0
    report_s: float = 60.0
    recall_s: float = 1800.0

    @classmethod
    def of(cls, info: CoordinatorInfo) -> Self:
        """Three reminders fit in the time for an answer, and three reports in a position's life."""
        scale, usual = info.clock.scale, cls()
        remind_s = info.confirm_timeout_s / 4 if info.confirm_timeout_s else usual.remind_s
        report_s = min(usual.report_s, (info.position_max_age_s or 1800) / 3)
        recall_s = usual.recall_s if info.recall_s is None else info.recall_s
        return cls(scale, max(remind_s, scale), max(report_s, scale / 2), recall_s)


def checked_url(flag: str, text: str) -> str:
    """With a final slash. Its error does not repeat the text, which may hold a password."""
    try:
        parts = urlsplit(text.strip())
        sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        host = parts.netloc.encode("idna").decode()
    except ValueError:
        sound = False
    if not sound or parts.query or parts.fragment or set(parts.geturl()) & set("@ "):
        raise MeekError(f"{flag} must look like https://host.example.org, with no login or query")
    return f"{parts.scheme}://{host}{parts.path.rstrip('/')}/"
