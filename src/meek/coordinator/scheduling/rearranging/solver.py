"""A puzzle put to PyVRP.

Each phone is a vehicle with depots and a profile of its own. The profile's distances are costs:
seconds of travel, a charge for taking work from another phone, and a ban on work that it may not
take. PyVRP counts in whole seconds, so the caller checks what it finds.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from meek.coordinator.scheduling.model import Booking
from meek.coordinator.scheduling.rearranging.replanning import Key, Orders, Puzzle, key_of, may_take

if TYPE_CHECKING:
    import pyvrp

# Bounds on the search. They are counts and not times, so that runs repeat.
_ITERATIONS_TO_FIT, _ITERATIONS_TO_IMPROVE = 400, 15
_NEIGHBOURS, _PERTURBATIONS = 20, 10
# A change of phone must save this much travel.
_CHANGE_S = 30
# Once a booking has changed phones this often, it does so again only to get a task accepted.
_CHANGES = 3
# Work that goes to a phone on which more firm tasks depend is charged for the time that it takes.
_SCARCITY = 1.0
# What a second of lateness costs during the search, in seconds of travel.
_LATENESS = 30
_BANNED, _NEVER_S = 10**9, 10**8
_NOBODY = -1


class _Work(NamedTuple):
    booking: Booking
    holder: int
    """The index of its route."""
    movable: bool


def solve(puzzle: Puzzle) -> None:
    """Any thread may run this once the puzzle's `searches` are done: it then shares nothing."""
    for _ in puzzle.searches:
        pass
    puzzle.orders = _orders(puzzle)


def _orders(puzzle: Puzzle) -> Orders | None:
    """An order of work for each phone, with the new task in it if there is one."""
    import pyvrp
    from pyvrp.search import NeighbourhoodParams, PerturbationParams
    from pyvrp.stop import MaxIterations

    work = [
        _Work(booking, holder, movable)
        for holder, route in enumerate(puzzle.routes)
        for booking, movable in zip(route.bookings, route.movable, strict=True)
    ]
    visits = [[i for i, w in enumerate(work) if w.holder == n] for n in range(len(puzzle.routes))]
    if puzzle.new:
        # The search begins with the task in some plan, however late. It would never leave a
        # solution that is cheaper for lacking it.
        able = [
            n for n, route in enumerate(puzzle.routes) if may_take(route.plan.phone, puzzle.new)
        ]
        if not able:
            return None
        visits[able[0]].append(len(work))
        work.append(_Work(puzzle.new, _NOBODY, True))
    data = _problem(puzzle, work)
    present = pyvrp.Solution(data, [pyvrp.Route(data, v, n) for n, v in enumerate(visits) if v])
    limit = MaxIterations(_ITERATIONS_TO_FIT if puzzle.new else _ITERATIONS_TO_IMPROVE)

    def stop(best_cost: int) -> bool:
        return (puzzle.new is not None and best_cost < _BANNED) or limit(best_cost)

    params = pyvrp.SolveParams(
        penalty=pyvrp.PenaltyParams(min_penalty=_LATENESS, max_penalty=_LATENESS),
        neighbourhood=NeighbourhoodParams(num_neighbours=_NEIGHBOURS),
        perturbation=PerturbationParams(1, _PERTURBATIONS),
    )
    best = pyvrp.solve(data, stop, puzzle.seed, False, params=params, initial_solution=present).best
    if not best.is_feasible() or best.distance() >= _BANNED:
        return None
    orders: dict[str, list[Key]] = {route.plan.phone.id: [] for route in puzzle.routes}
    for found in best.routes():
        name = puzzle.routes[found.vehicle_type()].plan.phone.id
        orders[name] = [key_of(work[step.idx].booking) for step in found if step.is_client()]
    return orders


def _problem(puzzle: Puzzle, work: list[_Work]) -> "pyvrp.ProblemData":
    """Its locations are each booking, then each route's start, then each route's end."""
    import pyvrp

    routes = puzzle.routes
    ends = [route.anchor.task.place if route.anchor else route.origin for route in routes]
    places = [*(w.booking.task.place for w in work), *(route.origin for route in routes), *ends]
    index = np.array([puzzle.places[place] for place in places])
    open_ends = [len(work) + len(routes) + n for n, route in enumerate(routes) if not route.anchor]
    durations = {}
    for pace, trips_s in puzzle.trips_s.items():
        whole = np.ceil(np.minimum(trips_s[np.ix_(index, index)], _NEVER_S) - 1e-6).astype(np.int64)
        whole[:, open_ends] = 0
        np.fill_diagonal(whole, 0)
        durations[pace] = whole

    vehicles, costs = [], []
    for n, route in enumerate(routes):
        phone = route.plan.phone
        costs.append(
            durations[phone.pace] + np.pad(_charges(puzzle, work, n), (0, 2 * len(routes)))
        )
        np.fill_diagonal(costs[-1], 0)
        closes = route.anchor.start if route.anchor else phone.available_until
        first, last = _from(puzzle, route.free_at), _until(puzzle, closes)
        vehicles.append(
            pyvrp.VehicleType(
                start_depot=n,
                end_depot=len(routes) + n,
                tw_early=first,
                tw_late=max(first, last),
                profile=n,
            )
        )
    clients = []
    stops = [(len(work) + n, _from(puzzle, route.free_at)) for n, route in enumerate(routes)]
    for location, (booking, holder, movable) in enumerate(work):
        task, duration_s = booking.task, math.ceil(booking.task.duration_s - 1e-6)
        first, last = _from(puzzle, task.not_before), _until(puzzle, task.start_by)
        if not movable:
            first = last = _until(puzzle, booking.start)
        if holder != _NOBODY:
            # Each trip is rounded up, which must not make the present plan look impossible.
            previous, free_at = stops[holder]
            arrival = free_at + int(durations[routes[holder].plan.phone.pace][previous, location])
            last = max(last, min(arrival, _NEVER_S))
            stops[holder] = (location, max(arrival, first) + duration_s)
        clients.append(
            pyvrp.Client(
                location,
                service_duration=duration_s,
                tw_early=min(first, last),
                tw_late=last,
            )
        )
    return pyvrp.ProblemData(
        [pyvrp.Location(place.lon, place.lat) for place in places],
        clients,
        [pyvrp.Depot(location) for location in range(len(work), len(places))],
        vehicles,
        costs,
        [durations[route.plan.phone.pace] for route in routes],
    )


def _charges(puzzle: Puzzle, work: list[_Work], taker: int) -> NDArray[np.int64]:
    """What one route pays for each booking, beside the trip to it."""
    phone = puzzle.routes[taker].plan.phone

    def charge(booking: Booking, holder: int, movable: bool) -> int:
        if holder == taker:
            return 0
        if not (movable and may_take(phone, booking)):
            return _BANNED
        if puzzle.new:
            return 0 if holder == _NOBODY else _CHANGE_S
        if booking.changes >= _CHANGES:
            return _BANNED
        scarcer = max(0.0, puzzle.scarcity[taker] - puzzle.scarcity[holder])
        return _CHANGE_S + round(_SCARCITY * scarcer * booking.task.duration_s)

    return np.array([charge(*each) for each in work], np.int64)


def _from(puzzle: Puzzle, time: float) -> int:
    return math.ceil(min(max(0.0, time - puzzle.now - 1e-6), _NEVER_S))


def _until(puzzle: Puzzle, time: float) -> int:
    return math.floor(min(max(0.0, time - puzzle.now + 1e-6), _NEVER_S))
