"""What the dispatcher knows, in the form in which the ledger keeps it.

These fields are part of the ledger's format. A field at its default is not written, so a new one
needs a default, and any other change needs a migration. No plan is kept: a phone's plan is the open
bookings that name it, in order of time.
"""

from dataclasses import dataclass, field
from typing import Any

from meek.coordinator.dispatch.records.phones import (
    Belief,
    Duty,
    Fix,
    PhoneClock,
    PhoneRecord,
    PostRecord,
    Terms,
    UnbookedWork,
)
from meek.coordinator.dispatch.records.tasks import (
    NEXT_STATES,
    BookingRecord,
    FormerBooking,
    MemberRecord,
    TaskRecord,
)
from meek.coordinator.scheduling.model import Task
from meek.protocol.messages import Closure

__all__ = [
    "NEXT_STATES",
    "Belief",
    "BookingRecord",
    "Duty",
    "Event",
    "Fix",
    "FormerBooking",
    "MemberRecord",
    "PhoneClock",
    "PhoneRecord",
    "PostRecord",
    "RoadsRecord",
    "Snapshot",
    "TaskRecord",
    "Terms",
    "UnbookedWork",
]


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
class RoadsRecord:
    map: str | None = None
    """Names the map on which the open tasks were planned."""
    closures: list[Closure] = field(default_factory=list)


@dataclass(slots=True)
class Snapshot:
    """All that a dispatcher starts from."""

    epoch: str
    plan_revision: int = 0
    phones: list[PhoneRecord] = field(default_factory=list)
    open_tasks: list[TaskRecord] = field(default_factory=list)
    history: list[Task] = field(default_factory=list)
    roads: RoadsRecord = field(default_factory=RoadsRecord)
