"""Phones, tasks, bookings and plans. Times are seconds since 1970, UTC."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from meek.travel.geo import Place, travel_s
from meek.travel.model import Pace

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
        team = tuple(replace(member, member=index) for index, member in enumerate(members))
        return replace(team[0], team=team) if len(team) > 1 else team[0]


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


@dataclass(frozen=True, slots=True)
class Booking:
    task: Task
    start: float

    @property
    def end(self) -> float:
        return self.start + self.task.duration_s


@dataclass(frozen=True, slots=True)
class Leg:
    """The journey to a booking."""

    origin: Place
    leave_by: float
    booking: Booking


@dataclass(slots=True)
class Plan:
    """One phone's bookings in order of time. After changing one, call `Schedule.put`."""

    phone: Phone
    bookings: list[Booking] = field(default_factory=list)
    takes_work: bool = True
    begun: int = 0
    """Nothing may go ahead of this many bookings, since the last of them has started or is past."""
    working_until: float = -math.inf
    """When the phone is now expected to be free at that one's place."""

    def legs(self) -> Iterator[Leg]:
        origin = self.phone.place
        for booking in self.bookings:
            journey_s = travel_s(origin, booking.task.place, self.phone.max_speed_kmh)
            yield Leg(origin, booking.start - journey_s, booking)
            origin = booking.task.place
