"""Replanning: flexible bookings near one place are rearranged, to fit a task or to save travel.

A `Puzzle` is cut out of the schedule, and `solver` works on it, in any thread. What it finds is
only an order of work. `Replanner.decision` gives that its times by our own rule, on the schedule as
it stands by then, and drops it if it no longer fits.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.util import find_spec
from itertools import pairwise

import numpy as np

from meek.coordinator.scheduling import timeline
from meek.coordinator.scheduling.decision import Decision
from meek.coordinator.scheduling.model import TIME_TOLERANCE_S, Booking, Phone, Plan, Task
from meek.coordinator.scheduling.rearranging.sliding import gives_way, is_movable
from meek.coordinator.scheduling.rearranging.trips import TripTable
from meek.coordinator.scheduling.schedule import Schedule
from meek.coordinator.scheduling.scheduler import Scheduler
from meek.travel.geo import Floats, Place, distances_km
from meek.travel.model import Pace

_PHONES, _BOOKINGS, _BOOKINGS_OF_ONE = 24, 120, 30
# No plan is touched to save less travel than this.
_LEAST_SAVING_S = 30.0
_RECENT_TASKS = 200
_WHY = "flexible bookings were rearranged to fit it"

Key = tuple[str, int]
"""A task's id, and a member's place in its team."""
Orders = Mapping[str, Sequence[Key]]
"""For each phone, the work of its `Route`."""


def key_of(booking: Booking) -> Key:
    return booking.task.id, booking.task.member


@dataclass(frozen=True, slots=True)
class Route:
    """The part of a plan that may be rearranged. What comes before and after it stays."""

    plan: Plan
    first: int
    last: int
    movable: tuple[bool, ...]
    """For each booking from `first` up to `last`."""
    free_at: float

    @property
    def bookings(self) -> tuple[Booking, ...]:
        return self.plan.bookings[self.first : self.last]

    @property
    def origin(self) -> Place:
        return self.plan.place_before(self.first)

    @property
    def anchor(self) -> Booking | None:
        return self.plan.bookings[self.last] if self.last < len(self.plan.bookings) else None


@dataclass(slots=True, eq=False)
class Puzzle:
    routes: list[Route]
    new: Booking | None
    """The task to make room for. With none, the aim is less travel."""
    places: dict[Place, int]
    now: float
    scarcity: list[float]
    """For each route, how much of the firm work falls to such a phone. The mean is 1."""
    seed: int
    searches: Iterator[None] = field(init=False)
    """Each step of this is one search of the map. The last completes `trips_s`."""
    trips_s: dict[Pace, Floats] = field(default_factory=dict)
    """Between `places`, each with the margin."""
    orders: Orders | None = None
    """The solution."""


class Replanner:
    """Sets puzzles where they are worth solving, and takes the solutions that are worth having."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler, self._schedule = scheduler, scheduler.schedule
        self._trips = TripTable(self._schedule.travel)

    @property
    def possible(self) -> bool:
        return bool(self._schedule.flexible) and has_solver()

    def to_fit(self, task: Task, now: float) -> Puzzle | None:
        """For a task that other bookings keep out. An emergency is answered without waiting."""
        waits = not task.team and task.priority != "emergency"
        return self._puzzle(task.place, task, now) if waits else None

    def to_improve(self, near: Place, now: float) -> Puzzle | None:
        return self._puzzle(near, None, now)

    def decision(self, puzzle: Puzzle, now: float) -> Decision:
        """What the solver found, if it still holds and is worth the upheaval."""
        schedule = self._schedule
        if not (plans := _plans_for(schedule, puzzle, now, self._scheduler.turnout_s)):
            return Decision()
        if puzzle.new:
            return Decision.of(schedule, plans, {key_of(puzzle.new): _WHY})
        saved_s = sum(
            self._travel_s(schedule.plans[name]) - self._travel_s(plan)
            for name, plan in plans.items()
        )
        return Decision.of(schedule, plans, {}) if saved_s >= _LEAST_SAVING_S else Decision()

    def _puzzle(self, near: Place, new: Task | None, now: float) -> Puzzle | None:
        """None where nothing could come of it."""
        scheduler, schedule, size = self._scheduler, self._schedule, 0
        routes: list[Route] = []
        for plan in _nearest(schedule, near) if self.possible else ():
            if schedule.cut_off(plan):
                continue
            route = _route_of(schedule, plan, new, now, now + scheduler.turnout_s)
            if len(routes) == _PHONES or size + len(route.movable) > _BOOKINGS:
                break
            routes.append(route)
            size += len(route.movable)
        if not any(any(route.movable) for route in routes):
            return None
        places = [route.origin for route in routes] + ([new.place] if new else [])
        for route in routes:
            places += [b.task.place for b in route.plan.bookings[route.first : route.last + 1]]
        index = {place: number for number, place in enumerate(dict.fromkeys(places))}
        scarcity = _scarcity(routes, scheduler.history.latest(_RECENT_TASKS))
        booking = Booking(new, 0.0) if new else None
        puzzle = Puzzle(routes, booking, index, now, scarcity, scheduler.seed)
        puzzle.searches = self._find_trips(puzzle)
        return puzzle

    def _find_trips(self, puzzle: Puzzle) -> Iterator[None]:
        if self._trips.travel is not self._schedule.travel:
            self._trips = TripTable(self._schedule.travel)
        for pace in {route.plan.phone.pace for route in puzzle.routes}:
            times_s = yield from self._trips.find(puzzle.places, pace)
            puzzle.trips_s[pace] = times_s + self._schedule.margin_s

    def _travel_s(self, plan: Plan) -> float:
        return sum(leg.trip.time_s for leg in self._schedule.legs(plan))


@cache
def has_solver() -> bool:
    return find_spec("pyvrp") is not None


def _route_of(
    schedule: Schedule, plan: Plan, task: Task | None, now: float, ready_at: float
) -> Route:
    def may_move(booking: Booking) -> bool:
        return gives_way(booking, task, now) if task else is_movable(booking, now)

    bookings, first = plan.bookings, 0
    while first < len(bookings) and (bookings[first].started or bookings[first].start <= now):
        first += 1
    if not first and bookings and next(schedule.legs(plan)).leave_by < now:
        first = 1
    # Work that is running late is left to the rules for that.
    late = (i for i, booking in enumerate(bookings) if booking.free_at > booking.end)
    first = max(first, 1 + max(late, default=-1))
    last = min(len(bookings), first + _BOOKINGS_OF_ONE)
    ends = (booking.free_at for booking in bookings[:first])
    free_at = max(ready_at, plan.busy_until, plan.phone.available_from, *ends)
    return Route(plan, first, last, tuple(map(may_move, bookings[first:last])), free_at)


def _plans_for(
    schedule: Schedule, puzzle: Puzzle, now: float, turnout_s: float
) -> dict[str, Plan] | None:
    """The plans that would change. None if the orders are stale, or break a rule."""
    orders = puzzle.orders or {}
    new = puzzle.new.task if puzzle.new else None
    before = {route.plan.phone.id: [key_of(b) for b in route.bookings] for route in puzzle.routes}
    changed = [name for name, order in orders.items() if list(order) != before[name]]
    routes: dict[str, Route] = {}
    work: dict[Key, tuple[Booking, str | None, bool]] = {}
    if puzzle.new:
        work[key_of(puzzle.new)] = (puzzle.new, None, True)
    for name in changed:
        plan = schedule.plans.get(name)
        if plan is None or not plan.takes_work or schedule.cut_off(plan):
            return None
        route = routes[name] = _route_of(schedule, plan, new, now, now + turnout_s)
        for booking, movable in zip(route.bookings, route.movable, strict=True):
            work[key_of(booking)] = (booking, name, movable)
    if sorted(key for name in changed for key in orders[name]) != sorted(work):
        return None

    plans = {}
    for name, route in routes.items():
        steps = [work[key] for key in orders[name]]
        phone = route.plan.phone
        if not all(holder == name or (free and may_take(phone, b)) for b, holder, free in steps):
            return None
        counted = [
            (b if holder in (name, None) else replace(b, changes=b.changes + 1), free)
            for b, holder, free in steps
        ]
        timed = _timed(schedule, route, counted, puzzle.new)
        if timed is None:
            return None
        bookings = route.plan.bookings
        plans[name] = route.plan.holding(
            (*bookings[: route.first], *timed, *bookings[route.last :])
        )
    return plans or None


def may_take(phone: Phone, booking: Booking) -> bool:
    """Whether a booking may come to this phone from another."""
    allowed = not booking.keeps_phone and phone.id not in booking.barred
    return allowed and booking.task.requires <= phone.capabilities


def _timed(
    schedule: Schedule, route: Route, steps: list[tuple[Booking, bool]], new: Booking | None
) -> list[Booking] | None:
    """Each movable booking as early as it can be, which leaves most room for what is to come."""
    phone, anchor = route.plan.phone, route.anchor
    places = [
        route.origin,
        *(b.task.place for b, _ in steps),
        *([anchor.task.place] if anchor else []),
    ]
    trips_s = [
        schedule.travel.trip(a, b, phone.pace).time_s + schedule.margin_s
        for a, b in pairwise(places)
    ]
    timed, free_at = [], route.free_at
    for position, ((booking, movable), trip_s) in enumerate(zip(steps, trips_s, strict=False)):
        task = booking.task
        first = max(free_at + trip_s, task.not_before)
        if not position and route.bookings[:1] == (booking,):
            first = min(first, booking.start)  # its phone has known of it for some time
        start = first if movable else max(first, booking.start)
        start = timeline.start_after_rest(phone, start, trip_s, task.duration_s)
        if not timeline.fits(start, task.start_by if movable else booking.start):
            return None
        same = abs(start - booking.start) <= TIME_TOLERANCE_S and booking is not new
        timed.append(booking if same else booking.at(start))
        free_at = timed[-1].end
    if not anchor:
        return timed if not timed or timeline.fits(free_at, phone.available_until) else None
    arrival = max(anchor.start, free_at + trips_s[-1])
    arrival = timeline.start_after_rest(phone, arrival, trips_s[-1], 0.0)
    return timed if timeline.fits(arrival, anchor.start) else None


def _scarcity(routes: list[Route], recent: list[Task]) -> list[float]:
    """Each recent firm task is shared among the phones that could do it."""
    shares = np.zeros(len(routes))
    for needs, count in Counter(task.requires for task in recent if not task.flexible).items():
        able = np.array([needs <= route.plan.phone.capabilities for route in routes])
        shares += count * able / max(1, able.sum())
    scarcity: list[float] = (shares / (shares.mean() or 1.0)).tolist()
    return scarcity


def _nearest(schedule: Schedule, place: Place) -> Iterator[Plan]:
    """By the nearest place of each plan."""
    rows = schedule.takes_work.nonzero()[0]
    km = distances_km(schedule.gaps.origin[:, rows], place.xyz)
    if len(rows) > (most := 8 * _PHONES):
        near = km <= np.partition(km, most)[most]
        rows, km = rows[near], km[near]
    owners = [schedule.phone_ids[row] for row in rows.tolist()]
    ranked = sorted(zip(km.tolist(), owners, strict=True))
    return (schedule.plans[name] for name in dict.fromkeys(name for _, name in ranked))
