"""What the dispatcher knows, in the form in which the ledger keeps it.

These fields are part of the ledger's format. A new one needs a default; any other change needs a
migration.
"""

import math
from dataclasses import dataclass, field
from typing import Any

from meek.coordinator.scheduling.model import Phone, Task
from meek.travel.geo import Place

_ENDS = frozenset({"done", "cancelled", "failed"})

# The states that each state may become. Going back to `assigned` is a move.
NEXT_STATES: dict[str, frozenset[str]] = {
    "new": frozenset({"assigned", "rejected"}),
    "assigned": _ENDS | {"assigned", "confirmed", "started"},
    "confirmed": _ENDS | {"assigned", "started"},
    "started": _ENDS | {"assigned"},
    "done": frozenset(),
    "rejected": frozenset(),
    "cancelled": frozenset(),
    "failed": frozenset(),
}


@dataclass(slots=True)
class TaskRecord:
    id: str
    client: str
    digest: str
    """Of the request as parsed, to tell a repeat from a conflict."""
    arrival: float
    lat: float
    lon: float
    requires: list[str]
    duration_s: float
    not_before: float
    finish_by: float
    note: str | None = None
    answer: str = ""
    """The first reply, as JSON."""
    state: str = "new"
    revision: int = 0
    changed_at: float = 0.0
    reason: str | None = None
    detail: str | None = None
    earliest_start: float | None = None
    # The present booking or, in a finished task, the last.
    phone: str | None = None
    booking: int = 0
    start: float = 0.0
    distance_km: float = 0.0
    booked_at: float = 0.0
    started_at: float | None = None
    moved_from: str | None = None
    refused_by: list[str] = field(default_factory=list)
    """Phones that declined or never confirmed it, and are not asked again."""
    move_tokens: list[str | int] = field(default_factory=list)
    """Of supervisors' latest moves, so that a resent one does not move it twice."""

    @property
    def finished(self) -> bool:
        return not NEXT_STATES[self.state]

    @property
    def end(self) -> float:
        return self.start + self.duration_s

    @property
    def expected_end(self) -> float:
        return max(self.start, self.started_at or self.start) + self.duration_s

    def task(self) -> Task:
        return Task(
            self.id,
            self.arrival,
            Place(self.lat, self.lon),
            frozenset(self.requires),
            self.duration_s,
            self.not_before,
            self.finish_by,
        )


@dataclass(slots=True)
class Fix:
    """Where a phone was, and when."""

    lat: float = 0.0
    lon: float = 0.0
    at: float = 0.0
    doubtful: bool = False
    """It was dated in the future, so any believable report replaces it."""

    @property
    def place(self) -> Place:
        return Place(self.lat, self.lon)


@dataclass(slots=True)
class PhoneRecord:
    id: str
    enrolled: bool = False
    """False before its first state, and once it has retired."""
    capabilities: list[str] = field(default_factory=list)
    max_speed_kmh: float = 1.0
    available_until: float | None = None
    confirms: bool = False
    origin: Fix = field(default_factory=Fix)
    """Where its plan starts. This stays put while the phone is on the road."""
    fix: Fix = field(default_factory=Fix)
    """The latest that is known, or estimated, of its position."""
    heard_at: float = 0.0
    """The age of its position counts from here."""
    dated_at: float | None = None
    """The latest believable `at` of a state."""
    report_age_s: float = 0.0
    """How old that state was when it first came."""
    digests: list[int] = field(default_factory=list)
    """Of its latest states, newest last."""
    offline_since: float | None = None
    connection: str | None = None
    connected_at: float | None = None
    past_connections: list[str] = field(default_factory=list)
    suspect: bool = False
    """It let a time limit pass, and has not been heard from since."""
    revision: int = 0
    plan: list[str] = field(default_factory=list)
    """Task ids in order."""

    def phone(self) -> Phone:
        until = math.inf if self.available_until is None else self.available_until
        skills = frozenset(self.capabilities)
        return Phone(self.id, self.origin.place, skills, self.max_speed_kmh, until)


@dataclass(frozen=True, slots=True)
class Event:
    """One line of a task's history."""

    task: str
    at: float
    kind: str
    actor: str
    """`client:NAME`, `supervisor:NAME`, `phone:NAME` or `coordinator`."""
    data: dict[str, Any]


@dataclass(slots=True)
class Snapshot:
    """All that a dispatcher starts from."""

    epoch: str
    plan_revision: int = 0
    phones: list[PhoneRecord] = field(default_factory=list)
    open_tasks: list[TaskRecord] = field(default_factory=list)
    history: list[Task] = field(default_factory=list)
