"""Meek as the paper states it, in three steps. Read this before `meek.py`.

It is far too slow to serve a fleet. A test holds the quick one to its decisions.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from itertools import combinations
from statistics import fmean

import numpy as np

from meek.coordinator.scheduling.choice import Choice
from meek.coordinator.scheduling.model import DISTANCE_TOLERANCE_KM, Booking, Plan, Task
from meek.coordinator.scheduling.policies.forecast import Forecast, MeekSettings, forecast
from meek.coordinator.scheduling.policies.simple import shortest_move
from meek.coordinator.scheduling.slots import Slot
from meek.coordinator.scheduling.timeline import openings
from meek.travel.geo import Place, degrees


@dataclass(frozen=True, slots=True)
class PlainMeek:
    settings: MeekSettings = field(default_factory=MeekSettings)

    def __call__(self, choice: Choice) -> Slot:
        # Step 1, finding the feasible slots, is done for every policy.
        slots, future = choice.slots, forecast(self.settings, choice)
        # Step 2: suppose each slot booked, and see what the next task would then cost Greedy.
        costs = np.array([_expected_cost(choice, slot, future) for slot in slots])
        # Step 3: take the slot that leaves the least expected cost.
        return shortest_move(slots.where(costs <= costs.min() + DISTANCE_TOLERANCE_KM))


def _expected_cost(choice: Choice, slot: Slot, future: Forecast) -> float:
    booked = choice.plans[slot.phone].with_booking(Booking(choice.task, slot.start), slot.position)
    plans = [plan for plan in {**choice.plans, slot.phone: booked}.values() if plan.takes_work]
    moves_km = [_greedy_move_km(choice, plans, task) for task in _next_tasks(choice, plans, future)]
    # A task that nobody could take costs as much as a trip across the whole area.
    return fmean([future.lattice.diagonal_km if km == math.inf else km for km in moves_km] or [0])


def _next_tasks(choice: Choice, plans: Collection[Plan], future: Forecast) -> Iterator[Task]:
    """One for each place of the lattice and each set of τ capabilities."""
    capabilities = sorted({name for plan in plans for name in plan.phone.capabilities})
    times = (future.duration_s, future.not_before, future.finish_by)
    for lat, lon in zip(*degrees(future.lattice.points[:, future.lattice.counted]), strict=True):
        task = Task("next", choice.now, Place(lat, lon), frozenset(), *times)
        for needs in combinations(capabilities, future.tau):
            yield replace(task, requires=frozenset(needs))


def _greedy_move_km(choice: Choice, plans: Collection[Plan], task: Task) -> float:
    travel, margin_s = choice.slots.schedule.travel, choice.slots.schedule.margin_s
    found = (
        each for plan in plans for each in openings(plan, task, choice.ready_at, travel, margin_s)
    )
    return min((km for _, _, km in found), default=math.inf)
