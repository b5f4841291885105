"""Phones, tasks, bookings and plans. Times are seconds since 1970, UTC."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from meek.travel.geo import Place
from meek.travel.model import Pace, Trip

# Float seconds resolve about 0.2 µs today, so an exact fit can look late by a few of those.
TIME_TOLERANCE_S = 2e-6
# Moves and costs that differ by less are ties.
DISTANCE_TOLERANCE_KM = 1e-9


@dataclass(frozen=True, slots=True)
class Task:
    id: str
    arrival: float
    place: Place
    requires: frozenset[str]
    duration_s: float
    not_before: float
    finish_by: float
    priority: str = "routine"
    flexible: bool = False
    together: bool = False
    team: tuple["Task", ...] = ()
    """Each member as a task of the same id. The fields above then show the first."""
    member: int = 0
    """Its place in its team."""

    @property
    def start_by(self) -> float:
        return self.finish_by - self.duration_s

    @property
    def members(self) -> tuple["Task", ...]:
        return self.team or (self,)

    @classmethod
    def of_team(cls, members: Sequence["Task"]) -> "Task":
        if len(members) == 1 and not members[0].member:
            return members[0]
        return cls.of_members([replace(m, member=index) for index, m in enumerate(members)])

    @classmethod
    def of_members(cls, members: Sequence["Task"]) -> "Task":
        """Some of a team, each with the place in it that it has."""
        return replace(members[0], team=tuple(members)) if len(members) > 1 else members[0]


@dataclass(frozen=True, slots=True)
class Phone:
    id: str
    place: Place
    """Where it waits before its first booking."""
    capabilities: frozenset[str]
    max_speed_kmh: float
    available_until: float = math.inf
    available_from: float = -math.inf
    breaks: tuple[tuple[float, float], ...] = ()
    """Each a start and an end, in order and apart."""
    mode: str = "car"

    @property
    def pace(self) -> Pace:
        return Pace(self.max_speed_kmh, self.mode)

    def at(self, place: Place) -> "Phone":
        hours = (self.available_until, self.available_from, self.breaks)
        return Phone(self.id, place, self.capabilities, self.max_speed_kmh, *hours, self.mode)


@dataclass(frozen=True, slots=True)
class Booking:
    task: Task
    start: float
    started: bool = False
    """Nothing may then go ahead of it."""
    expected_end: float | None = None
    """Where that is not `end`."""
    keeps_phone: bool = False
    """Even if it is flexible, it may only slide."""
    barred: frozenset[str] = frozenset()
    """Phones that it may not move to."""
    changes: int = 0
    """How often replanning has given it to another phone."""

    @property
    def end(self) -> float:
        return self.start + self.task.duration_s

    @property
    def free_at(self) -> float:
        return self.end if self.expected_end is None else self.expected_end

    def at(self, start: float) -> "Booking":
        return replace(self, start=start, expected_end=None)


class Leg(NamedTuple):
    """The journey to a booking."""

    origin: Place
    trip: Trip
    leave_by: float
    booking: Booking


@dataclass(frozen=True, slots=True)
class Plan:
    """One phone's bookings: those that have started, then the rest in order of time."""

    phone: Phone
    bookings: tuple[Booking, ...] = ()
    takes_work: bool = True
    busy_until: float = -math.inf
    """No new work goes earlier, whatever the bookings say."""
    seen: tuple[Place, float] | None = None
    """Where it last was, and when, if it has moved on from `phone.place`."""

    def with_booking(self, booking: Booking, position: int) -> "Plan":
        return self.holding((*self.bookings[:position], booking, *self.bookings[position:]))

    def without(self, task_id: str) -> "Plan":
        return self.holding(tuple(b for b in self.bookings if b.task.id != task_id))

    def holding(self, bookings: tuple[Booking, ...]) -> "Plan":
        return Plan(self.phone, bookings, self.takes_work, self.busy_until, self.seen)

    def starting_from(self, place: Place) -> "Plan":
        return Plan(self.phone.at(place), self.bookings, self.takes_work, self.busy_until)

    def place_before(self, position: int) -> Place:
        return self.bookings[position - 1].task.place if position else self.phone.place
