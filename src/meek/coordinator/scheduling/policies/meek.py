"""Meek (Dottin and Khan, 2009): the slot that leaves Greedy the cheapest expected next task.

The paper reruns Greedy over every phone, for every hypothetical task, for every slot. But booking
a slot changes one gap only: it splits it into a gap *before* the task and one *after*. So the
best and second-best gap for each hypothetical task are found once, and a slot's cost differs from
the present one in two ways:

- where its gap was the best, a point falls back on the second-best, or on before or after;
- only the gap after can beat the old best, and only at points nearer to the task than to their
  best gap. The gap before starts from the same place as the old one and has less time.
"""

from dataclasses import dataclass, field

import numpy as np

from meek.coordinator.scheduling.choice import Choice
from meek.coordinator.scheduling.gaps import Bools, Ints
from meek.coordinator.scheduling.model import DISTANCE_TOLERANCE_KM
from meek.coordinator.scheduling.policies.coverage import Cover, Coverage, serves
from meek.coordinator.scheduling.policies.forecast import Forecast, MeekSettings, forecast
from meek.coordinator.scheduling.policies.meek_by_road import expected_road_costs
from meek.coordinator.scheduling.policies.simple import shortest_move
from meek.coordinator.scheduling.slots import Slot
from meek.travel.geo import Floats, distances_km

# Slots × points, or demands × points, scored at once, which bounds the memory of a decision.
_BLOCK = 1 << 16


@dataclass(frozen=True, slots=True)
class Meek:
    settings: MeekSettings = field(default_factory=MeekSettings)

    def __call__(self, choice: Choice) -> Slot:
        if len(choice.slots) == 1:
            return choice.slots[0].because("the only slot")
        measure = expected_road_costs if choice.slots.schedule.travel.identity else expected_costs
        costs = measure(choice, forecast(self.settings, choice))
        slot = shortest_move(choice.slots.where(costs <= costs.min() + DISTANCE_TOLERANCE_KM))
        costs.partition(1)
        least, runner_up = costs[:2].tolist()
        return slot.because(
            f"it leaves the next task an expected move of {least:.3f} km, "
            f"against {runner_up:.3f} km for the next best slot"
        )


def expected_costs(choice: Choice, task: Forecast) -> Floats:
    """For each slot, Greedy's mean move over the hypothetical tasks, once that slot is booked."""
    slots, schedule = choice.slots, choice.slots.schedule
    zero = np.zeros(1)
    in_time = serves(schedule.gaps, zero, zero, choice.ready_at, task)
    rows = (schedule.takes_work & in_time).nonzero()[0]
    slot_of_row = np.full(len(in_time), -1)
    slot_of_row[slots.rows] = np.arange(len(slots))
    # The last entry is for the -1 that stands for no gap.
    slot_of_gap = np.concatenate([slot_of_row[rows], [-1]])

    coverage = Coverage(schedule.gaps.take(rows), slot_of_gap[:-1] >= 0, choice.ready_at, task)
    split = _Split(choice, task)
    total, points = np.zeros(len(slots)), int(np.count_nonzero(task.lattice.counted))
    step = max(1, _BLOCK // points)
    for first in range(0, len(task.demands), step):
        demands = task.demands[first : first + step]
        profiles = np.array([demand.profiles for demand in demands])
        sets = np.array([demand.sets for demand in demands], np.float64)
        cover = coverage.among(profiles.take(schedule.profile.take(rows), axis=1))
        cost_km = split.cost(cover.best_km)
        total += sets @ cost_km.sum(axis=1)
        total += split.where_best(cover, slot_of_gap.take(cover.best_gap), sets)
        able = profiles.take(schedule.profile.take(slots.rows), axis=1)
        total += sets @ split.nearer(cover.best_km, cost_km, able)
    return total / max(1, sum(demand.sets for demand in task.demands) * points)


class _Split:
    """The two gaps that each slot would leave, and what they change in the summed cost."""

    def __init__(self, choice: Choice, task: Forecast) -> None:
        self._task, self._ready_at, self._slots = task, choice.ready_at, len(choice.slots)
        self._before, self._after = choice.gaps_left()
        self._points = task.lattice.points.reshape(3, -1).compress(
            task.lattice.counted.ravel(), axis=1
        )
        self._task_km = distances_km(self._points, choice.task.place.xyz)
        zero = np.zeros(1)
        self._after_in_time = serves(self._after, zero, zero, self._ready_at, task)

    def cost(self, km: Floats) -> Floats:
        return np.where(np.isinf(km), self._task.lattice.diagonal_km, km)

    def where_best(self, cover: Cover, owner: Ints, sets: Floats) -> Floats:
        """For each slot, what is lost at the points whose best gap it splits."""
        spot = (owner.ravel() >= 0).nonzero()[0]
        demand = spot // owner.shape[1]
        point = spot - demand * owner.shape[1]
        slot, task_km, best_km = owner.take(spot), self._task_km[point], cover.best_km.take(spot)
        before, after = self._before.take(slot), self._after.take(slot)
        onward_km = distances_km(after.target, self._points.take(point, axis=1))
        by_before = serves(before, best_km, task_km, self._ready_at, self._task)
        by_after = serves(after, task_km, onward_km, self._ready_at, self._task)
        km = np.where(by_before, best_km, cover.second_km.take(spot))
        # What the gap after gains over the old best is counted by `nearer`.
        km = np.where(by_after, np.minimum(km, np.maximum(task_km, best_km)), km)
        lost_km = (self.cost(km) - best_km) * sets.take(demand)
        return np.bincount(slot, lost_km, self._slots).astype(np.float64)

    def nearer(self, best_km: Floats, cost_km: Floats, able: Bools) -> Floats:
        """By demand and slot, the change at points that the gap after serves by a shorter move."""
        change = np.zeros(able.shape)
        useful = (self._after_in_time & able.any(axis=0)).nonzero()[0]
        if not len(useful):
            return change
        gaps = self._after.take(useful)
        reach_km = (self._task.finish_by - self._task.duration_s + 1 - gaps.free_at) / gaps.s_per_km
        closer = self._task_km < best_km
        point = (closer.any(axis=0) & (self._task_km <= reach_km.max())).nonzero()[0]
        points, task_km = self._points.take(point, axis=1), self._task_km[point]
        gain = (task_km - cost_km.take(point, axis=1)) * closer.take(point, axis=1)
        step = max(1, _BLOCK // max(1, len(point)))
        for first in range(0, len(useful), step):
            slot = useful[first : first + step]
            after = self._after.take(slot).across()
            onward_km = distances_km(after.target, points)
            wins = serves(after, task_km, onward_km, self._ready_at, self._task)
            change[:, slot] = np.einsum("dp,sp->ds", gain, wins)
        return change * able
