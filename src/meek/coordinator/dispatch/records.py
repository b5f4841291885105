"""What the dispatcher knows, in the form in which the ledger keeps it.

These fields are part of the ledger's format. A field at its default is not written, so a new one
needs a default, and any other change needs a migration. No plan is kept: a phone's plan is the open
bookings that name it, in order of time.
"""

import math
from dataclasses import dataclass, field
from typing import Any

from meek.coordinator.scheduling.model import Task
from meek.protocol.messages import END_STATES, Closure
from meek.protocol.phone_clock import PhoneClock
from meek.protocol.presence import Connections
from meek.travel.geo import Place
from meek.travel.model import Pace

_HANDLED = 32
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
    made_unheard: bool = False
    """The task was accepted before the phones' backlog had been read."""

    # What the submitter was last told.
    alert: str | None = None
    doubt: str | None = None
    """The alert in words."""
    delay_s: float | None = 0.0
    """From `start` to the expected start. None while the phone has no way there."""
    overrun_s: float = 0.0
    """How much longer than its duration the work is expected to take."""

    # What the phone has said of it.
    start_lag_s: float = 0.0
    """How long after its date the word of the start came, if that was long."""
    extended_at: float | None = None
    extended_until: float | None = None
    declined: bool = False
    overtaken: bool = False
    """The phone has since started other work."""
    started_too_early: bool = False
    """The phone said so long before its time, and from elsewhere, and was not believed."""

    # The working values of `tracking.py`. A migration may discard them: later fixes refill them.
    waited_km: float | None = None
    """How far away the phone was before it was to leave."""
    approach: tuple[float, float] | None = None
    """On the way: the least time that was left to travel, and when that was."""
    departure: tuple[float, float] | None = None
    """The same, when the phone was first seen to have come nearer."""
    visited: bool = False
    """The phone has been seen at the place."""
    pin_moved_km: float = 0.0
    """How far the task's place has been amended since the work began."""
    away_at: float | None = None
    """Once it has been there: the first of the fixes that have since all put it elsewhere."""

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

    def note_handled(self, key: str) -> None:
        self.handled = [*self.handled[1 - _HANDLED :], key]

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


@dataclass
class Fix:
    """Where a phone was, and when. None is ever changed, but a frozen one is slower to make."""

    lat: float = 0.0
    lon: float = 0.0
    at: float = 0.0

    @classmethod
    def of(cls, place: Place, at: float) -> "Fix":
        return cls(place.lat, place.lon, at)

    def __post_init__(self) -> None:
        self.place = Place(self.lat, self.lon)


@dataclass(frozen=True, slots=True)
class Terms:
    """What a phone says that it can do."""

    capabilities: tuple[str, ...] = ()
    max_speed_kmh: float = 1.0
    mode: str = "car"
    available_from: float | None = None
    available_until: float | None = None
    breaks: tuple[tuple[float, float], ...] = ()
    confirms: bool = False
    takes_posts: bool = False

    @property
    def pace(self) -> Pace:
        return Pace(self.max_speed_kmh, self.mode)

    @property
    def shift(self) -> tuple[object, ...]:
        return self.available_from, self.available_until, self.breaks


@dataclass(slots=True)
class Belief:
    """Where a phone is, what its clock shows and whether it is in touch."""

    fix: Fix | None = None
    undated: bool = False
    """The fix was dated in the future, so any believable report replaces it."""
    doubted: Fix | None = None
    """The last fix, if it waits for another to agree."""
    located_at: float = 0.0
    """The age of its position counts from here."""
    spoke_at: float = 0.0
    """When it last gave any sign of life."""
    clock: PhoneClock = field(default_factory=PhoneClock)
    dated_at: float | None = None
    """The latest believable `at` of a state, on the region's clock."""
    report_age_s: float = 0.0
    """How old that state was when it first came."""
    digests: list[int] = field(default_factory=list)
    """Of its latest states, newest last."""
    connections: Connections = field(default_factory=Connections)
    offline_since: float | None = None
    suspect: bool = False
    """It let a time limit pass, and has not been heard from since."""


@dataclass(frozen=True, slots=True)
class Duty:
    """A supervisor's word, which overrules the phone's own shift."""

    on: bool
    until: float | None = None


@dataclass(frozen=True, slots=True)
class UnbookedWork:
    """Work that a phone may still have in hand, though the booking is no longer its own."""

    task: str
    lat: float
    lon: float
    until: float

    @property
    def place(self) -> Place:
        return Place(self.lat, self.lon)


@dataclass(frozen=True, slots=True)
class PostRecord:
    lat: float
    lon: float
    name: str | None = None
    due_at: float = 0.0
    """A phone that is not there by then is taken not to be going."""

    @property
    def place(self) -> Place:
        return Place(self.lat, self.lon)


@dataclass(slots=True)
class PhoneRecord:
    id: str
    enrolled: bool = False
    """False before its first state, and once it has retired."""
    left_at: float = 0.0
    """While it is not enrolled: when it retired, or was first heard of."""
    terms: Terms = field(default_factory=Terms)
    confirms_since: float = 0.0
    belief: Belief = field(default_factory=Belief)
    origin: Fix = field(default_factory=Fix)
    """Where its plan starts: a fix or an estimate. It stays put while the phone is on the road."""
    duty: Duty | None = None
    duty_sent_at: float = 0.0
    """Of the latest word on its duty, which an older one cannot undo."""
    unbooked_work: UnbookedWork | None = None
    post: PostRecord | None = None
    revision: int = 0
    """Of its plan."""

    @property
    def position(self) -> Fix:
        """The latest that is known, or estimated, of where it is."""
        fix = self.belief.fix
        return fix if fix and fix.at >= self.origin.at else self.origin

    def position_useless_from(self, max_age_s: float) -> float:
        """From when no new work can be planned from its position, unless it reports another."""
        in_touch = self.enrolled and not self.belief.suspect
        return self.belief.located_at + max_age_s if in_touch else -math.inf

    def forget_position(self) -> None:
        """For a purge: it may be the place of a task."""
        self.origin, self.belief.fix, self.belief.doubted = Fix(), None, None
        self.belief.digests, self.unbooked_work = [], None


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
