"""The roster: whose app is which phone."""

from dataclasses import dataclass
from pathlib import Path

from meek.files.conventions import UNSTATED, Conventions
from meek.files.table import Column, Row, read_table
from meek.protocol.errors import MeekError

_COLUMNS = [
    Column("id", ("phone", "phone id"), unique=True),
    Column("user"),
    Column("device"),
    Column("capabilities"),
    Column("max_speed_kmh", ("speed kmh",)),
    Column("available_until", required=False),
]


@dataclass(frozen=True, slots=True)
class Member:
    id: str
    user: str
    device: str
    capabilities: frozenset[str]
    max_speed_kmh: float
    available_until: float | None = None

    @property
    def topic(self) -> str:
        return f"owntracks/{self.user}/{self.device}"

    @property
    def event_topic(self) -> str:
        return f"{self.topic}/event"

    @property
    def command_topic(self) -> str:
        return f"{self.topic}/cmd"


def read_roster(path: Path, conventions: Conventions = UNSTATED) -> list[Member]:
    members, lines = [], dict[str, int]()
    for row in read_table(path, _COLUMNS, conventions):
        member = Member(
            row.name("id"),
            _topic_level(row, "user"),
            _topic_level(row, "device"),
            row.capabilities("capabilities"),
            row.speed_kmh("max_speed_kmh"),
            row.time("available_until") if row.has("available_until") else None,
        )
        if (first := lines.setdefault(member.topic, row.line)) != row.line:
            raise row.error(None, f"this user and device are already on line {first}")
        members.append(member)
    if not members:
        raise MeekError(f"{path} has a header, but nobody under it")
    return members


def _topic_level(row: Row, column: str) -> str:
    text = row.required(column)
    # The app would replace %u and %d.
    if not text.isprintable() or set(text) & set("/+#%"):
        raise row.invalid(column, "is part of a topic, so it cannot hold / + # % or a line break")
    return text
