"""Tasks and their bookings."""

from dataclasses import dataclass, field

from meek.coordinator.scheduling.model import Task
from meek.protocol.messages import END_STATES
from meek.travel.geo import Place

_ENDS = frozenset({"done", "cancelled", "failed"})

# The states that a booking's state may become. A move ends one booking and makes another.
NEXT_STATES: dict[str, frozenset[str]] = {
    "assigned": _ENDS | {"confirmed", "started"},
    "confirmed": _ENDS | {"started"},
    "started": _ENDS,
    "done": frozenset(),
    "cancelled": frozenset(),
    "failed": frozenset(),
}


@dataclass(slots=True)
class BookingRecord:
    """One phone's promise to do one member's work."""

    number: int
    """Unique within the task."""
    phone: str
    start: float
    distance_km: float
    booked_at: float
    state: str = "assigned"
    started_at: float | None = None
    done_at: float | None = None
    moved_from: str | None = None
    reason: str | None = None
    """Why it was made, if by a move; or why its time last changed; or why it failed."""
    detail: str | None = None
    off_map: bool = False

    # What the submitter was last told.
    alert: str | None = None
    doubt: str | None = None
    """The alert in words."""
    delay_s: float | None = 0.0
    """From `start` to the expected start. None while the phone has no way there."""
    overrun_s: float = 0.0
    """How much longer than its duration the work is expected to take."""

    # What the phone has shown of it.
    extended_at: float | None = None
    extended_until: float | None = None
    waited_km: float | None = None
    """How far away it was before it was to leave."""
    approach: tuple[float, float] | None = None
    """On the way: the least time that was left to travel, and when that was."""
    departure: tuple[float, float] | None = None
    """The same, when it was first seen to have come nearer."""
    visited: bool = False
    """The phone has been seen at the place."""
    away_at: float | None = None
    """Once it has been there: the first of the fixes that have since all put it elsewhere."""
    overtaken: bool = False
    """The phone has since started other work."""
    started_too_early: bool = False
    """It said so long before its time, and from elsewhere, and was not believed."""

    @property
    def open(self) -> bool:
        return bool(NEXT_STATES[self.state])


@dataclass(slots=True)
class MemberRecord:
    """What one responder is needed for. A task with no team has one member."""

    requires: list[str]
    duration_s: float
    finish_by: float
    booking: BookingRecord | None = None
    """The present one or, once that has ended, the last. None in a rejected task."""
    own: list[str] = field(default_factory=list)
    """The fields that it does not take from its task."""

    @property
    def start_by(self) -> float:
        return self.finish_by - self.duration_s


@dataclass(frozen=True, slots=True)
class FormerBooking:
    member: int
    number: int
    phone: str
    reason: str
    """Why the phone lost it."""
    start: float = 0.0


@dataclass(slots=True)
class TaskRecord:
    id: str
    client: str
    digest: str
    """Of the request as parsed, to tell a repeat from a conflict."""
    arrival: float
    lat: float
    lon: float
    not_before: float
    members: list[MemberRecord]
    note: str | None = None
    priority: str = "routine"
    team: bool = False
    """It was sent with a team, even if of one."""
    together: bool = False
    flexible: bool = False
    hard_deadline: bool = False
    limits_start: bool = False
    """Its deadline was given for the start, so `finish_by` follows a change of duration."""
    only_phone: str | None = None
    answer: str = ""
    """The first reply, as JSON."""
    state: str = "new"
    """`rejected`, or else what follows from its bookings."""
    revision: int = 0
    changed_at: float = 0.0
    reason: str | None = None
    """Why it was rejected or failed, or a booking last moved."""
    detail: str | None = None
    earliest_start: float | None = None
    reported_done_at: float | None = None
    bookings_made: int = 0
    """The highest number that one has had."""
    former: list[FormerBooking] = field(default_factory=list)
    """The latest of the bookings that were taken from their phones."""
    refused_by: list[str] = field(default_factory=list)
    """Phones that declined or never confirmed it, and are not asked again."""
    handled: list[str] = field(default_factory=list)
    """Keys of the latest moves and amendments, so that a resent one does nothing."""
    amended_at: dict[str, float] = field(default_factory=dict)
    """For each field, when its latest amendment was sent, so that an older cannot undo it."""
    late_reports: list[str] = field(default_factory=list)
    """`PHONE EVENT` for each report on a booking that had ended, so that it is noted once."""
    purged: bool = False

    @property
    def finished(self) -> bool:
        return self.state in END_STATES

    @property
    def place(self) -> Place:
        return Place(self.lat, self.lon)

    @property
    def bookings(self) -> list[BookingRecord]:
        return [member.booking for member in self.members if member.booking]

    def derived_state(self) -> str:
        states = {booking.state for booking in self.bookings}
        if not states:
            return "rejected"
        if "cancelled" in states:
            return "cancelled"
        states.discard("failed")
        if len(states) < 2:
            return states.pop() if states else "failed"
        return "started" if states & {"started", "done"} else "assigned"

    def member_task(self, index: int) -> Task:
        member = self.members[index]
        return Task(
            self.id,
            self.arrival,
            self.place,
            frozenset(member.requires),
            member.duration_s,
            self.not_before,
            member.finish_by,
            self.priority,
            self.flexible,
            self.together and len(self.members) > 1,
            member=index,
        )

    def task(self) -> Task:
        return Task.of_team([self.member_task(index) for index in range(len(self.members))])
