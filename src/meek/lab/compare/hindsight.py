"""What VROOM books when it is told the tasks in advance. A heuristic reference, and no bound.

VROOM's time grows much faster than the number of tasks, so it is given them in overlapping
stretches. Of each solution only the bookings that start before the look-ahead are kept.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import vroom  # type: ignore[import-untyped, import-not-found, unused-ignore]

from meek.coordinator.scheduling.model import Phone, Task
from meek.lab.audit.decisions import Answer, audit_decisions
from meek.lab.outcomes import Outcome, with_moves
from meek.lab.scenario import Scenario
from meek.protocol.errors import MeekError
from meek.travel.geo import Place
from meek.travel.model import Ends, Travel
from meek.travel.straight import STRAIGHT_LINE

STRETCH = 100
LOOK_AHEAD = 50
EXPLORATION = 1
_FOREVER_S = 2**32 - 1


@dataclass(frozen=True, slots=True)
class _Job:
    """A task in VROOM's whole seconds since the first arrival, rounded against it."""

    task: Task
    opens: int
    start_by: int
    duration_s: int


@dataclass(slots=True)
class _Vehicle:
    phone: Phone
    place: Place
    until: int
    free_at: int = 0


def hindsight(scenario: Scenario, travel: Travel = STRAIGHT_LINE) -> list[Outcome]:
    zero = math.ceil(scenario.tasks[0].arrival)
    every = (_job(task, zero) for task in scenario.tasks)
    jobs = sorted((job for job in every if job.opens <= job.start_by), key=lambda job: job.opens)
    vehicles = [
        _Vehicle(phone, phone.place, math.floor(min(phone.available_until - zero, _FOREVER_S)))
        for phone in scenario.phones
    ]
    booked = {
        task.id: Outcome(task, phone.id, float(zero + start))
        for task, phone, start in _in_stretches(jobs, vehicles, travel)
    }
    outcomes = [booked.get(task.id, Outcome(task, reason="unassigned")) for task in scenario.tasks]
    roads = travel if travel.identity else None
    found = audit_decisions(scenario, map(Answer.of, outcomes), hindsight=True, travel=roads)
    if found.violations:
        raise MeekError(f"VROOM's plan fails the audit, so it is not shown: {found.violations[0]}")
    return with_moves(outcomes, scenario.phones, travel)


def _job(task: Task, zero: int) -> _Job:
    opens = math.ceil(max(task.arrival, task.not_before)) - zero
    return _Job(task, opens, math.floor(task.start_by) - zero, math.ceil(task.duration_s))


def _in_stretches(
    jobs: list[_Job], vehicles: list[_Vehicle], travel: Travel
) -> Iterator[tuple[Task, Phone, int]]:
    pending = jobs[:LOOK_AHEAD]
    for first in range(0, len(jobs), STRETCH):
        pending += jobs[first + LOOK_AHEAD : first + LOOK_AHEAD + STRETCH]
        cut = jobs[first + STRETCH].opens if first + STRETCH < len(jobs) else math.inf
        kept = set()
        on_shift = [vehicle for vehicle in vehicles if vehicle.free_at <= vehicle.until]
        for vehicle, job, start in _solve(pending, on_shift, travel):
            if start < cut:
                kept.add(job.task.id)
                vehicle.place, vehicle.free_at = job.task.place, start + job.duration_s
                yield job.task, vehicle.phone, start
        pending = [job for job in pending if job.task.id not in kept and job.start_by >= cut]


def _solve(
    jobs: Sequence[_Job], vehicles: Sequence[_Vehicle], travel: Travel
) -> list[tuple[_Vehicle, _Job, int]]:
    """Each vehicle's bookings, in order."""
    if not jobs or not vehicles:
        return []
    problem = vroom.Input()
    places = [*(job.task.place for job in jobs), *(vehicle.place for vehicle in vehicles)]
    xyz = np.array([place.xyz for place in places]).T
    never_s = max(job.start_by for job in jobs) + 1
    for pace in {vehicle.phone.pace for vehicle in vehicles}:
        ends = Ends(xyz, np.full(len(places), pace.s_per_km), np.full(len(places), pace.mode_index))
        trips = np.array([travel.trips_from(place, ends, math.inf) for place in places])
        travel_s, km = trips[:, 0], np.nan_to_num(trips[:, 1], posinf=0.0)
        problem.set_durations_matrix(repr(pace), np.ceil(travel_s).clip(max=never_s))
        # Metres, or coarser in a wide area: VROOM refuses costs whose sum might overflow.
        costs = np.rint(km * min(1000, 1e9 / len(places) / max(km.max(), 1)))
        problem.set_costs_matrix(repr(pace), costs)

    needed = sorted(frozenset().union(*(job.task.requires for job in jobs)))
    for i, job in enumerate(jobs):
        skills = {n for n, name in enumerate(needed) if name in job.task.requires}
        windows = [vroom.TimeWindow(job.opens, job.start_by)]
        problem.add_job(
            vroom.Job(i, i, default_service=job.duration_s, skills=skills, time_windows=windows)
        )
    for i, vehicle in enumerate(vehicles):
        problem.add_vehicle(
            vroom.Vehicle(
                i,
                start=len(jobs) + i,
                profile=repr(vehicle.phone.pace),
                skills={n for n, name in enumerate(needed) if name in vehicle.phone.capabilities},
                time_window=vroom.TimeWindow(vehicle.free_at, vehicle.until),
            )
        )
    routes = problem.solve(exploration_level=EXPLORATION, nb_threads=1).to_dict()["routes"]
    return [
        (vehicles[route["vehicle"]], jobs[step["id"]], step["arrival"] + step["waiting_time"])
        for route in routes
        for step in route["steps"]
        if step["type"] == "job"
    ]
