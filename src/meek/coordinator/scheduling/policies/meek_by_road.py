"""Meek's expected costs on a map: the reasoning of `meek.py`, with moves measured by road.

Trips to and from the hypothetical tasks come from the map's zones. None is shorter than its great
circle, so once two gaps are known to serve a tile, the gaps that lie further off need no look.
"""

from typing import Any

import numpy as np

from meek.coordinator.scheduling.choice import Choice
from meek.coordinator.scheduling.gaps import Bools, Gaps, Ints, fits
from meek.coordinator.scheduling.policies.forecast import Forecast
from meek.protocol.fields import MODES
from meek.travel.geo import Floats, distances_km, rough_distances_km
from meek.travel.model import Travel

# A task that nobody serves costs this many diagonals of the area, since roads wind.
NOBODY_DIAGONALS = 2.0
# So many of the gaps nearest to a tile set the first bound.
_FIRST_TRIED = 4
# Pairs of a gap and a point that are scored at once, which bounds the memory of a decision.
_BLOCK = 1 << 16


def expected_road_costs(choice: Choice, task: Forecast) -> Floats:
    """For each slot, Greedy's mean move over the hypothetical tasks, once that slot is booked."""
    slots, schedule = choice.slots, choice.slots.schedule
    moves = _Moves(schedule.travel, task, choice.ready_at)
    rows = (schedule.takes_work & moves.serve(schedule.gaps, 0.0, 0.0)).nonzero()[0]
    gaps = schedule.gaps.take(rows)
    slot_of_row = np.full(len(schedule.takes_work), -1)
    slot_of_row[slots.rows] = np.arange(len(slots))
    slot_of_gap = np.append(slot_of_row[rows], -1)
    before, after = _split(choice)
    can_follow = moves.serve(after, 0.0, 0.0)

    lattice, nobody_km = task.lattice, NOBODY_DIAGONALS * task.lattice.diagonal_km
    counted = lattice.counted.ravel().nonzero()[0]
    least_km = rough_distances_km(lattice.centres, gaps.origin) - lattice.radius_km[:, None]
    task_km = distances_km(lattice.points.reshape(3, -1), choice.task.place.xyz)[counted]
    total = np.zeros(len(slots))
    for demand in task.demands:
        members = demand.profiles[schedule.profile[rows]].nonzero()[0]
        best, second, gap = (a.ravel()[counted] for a in _cover(moves, gaps, members, least_km))
        best, second = np.minimum(best, nobody_km), np.minimum(second, nobody_km)
        owner = slot_of_gap[gap]

        own = (owner >= 0).nonzero()[0]
        halves = (moves.km(half, owner[own], counted[own, None])[:, 0] for half in (before, after))
        km = np.minimum.reduce([second[own], *halves])
        change = np.bincount(owner[own], km - best[own], len(slots)).astype(np.float64)

        near = (task_km < best).nonzero()[0]
        able = (demand.profiles[schedule.profile[slots.rows]] & can_follow).nonzero()[0]
        step = max(1, _BLOCK // max(1, len(near)))
        for slot in (able[first : first + step] for first in range(0, len(able), step)):
            points = np.broadcast_to(counted[near], (len(slot), len(near)))
            gain = np.minimum(moves.km(after, slot, points) - best[near], 0.0)
            change[slot] += (gain * (owner[near] != slot[:, None])).sum(axis=1)
        total += demand.sets * (best.sum() + change)
    return total / max(1, sum(demand.sets for demand in task.demands) * len(counted))


def _split(choice: Choice) -> tuple[Gaps, Gaps]:
    """The gaps that each slot would leave before the task, and after it."""
    slots, place = choice.slots, np.array(choice.task.place.xyz)[:, None]
    before, after = Gaps(slots.gaps.data.copy()), Gaps(slots.gaps.data.copy())
    before.target[:], after.origin[:] = place, place
    before.due_at[:] = slots.start - slots.schedule.margin_s
    before.onward_s_per_km[:] = slots.gaps.s_per_km
    after.free_at[:] = slots.start + choice.task.duration_s + slots.schedule.margin_s
    return before, after


class _Moves:
    def __init__(self, travel: Travel, task: Forecast, ready_at: float) -> None:
        self._travel, self._task, self._ready_at = travel, task, ready_at
        self.shape: tuple[int, int] = task.lattice.counted.shape
        self._points = task.lattice.points.reshape(3, -1)
        self._zone: dict[int, Ints] = {}

    def serve(self, gaps: Gaps, move_s: Any, onward_s: Any) -> Bools:
        task = self._task
        return fits(
            gaps.earliest_start(move_s, self._ready_at, task.not_before),
            gaps.latest_start(onward_s, task.duration_s, task.finish_by),
        )

    def km(self, gaps: Gaps, gap: Ints, points: Ints) -> Floats:
        """From each gap to its row of points; infinite where it cannot serve."""
        chosen = gaps.take(gap)
        move_s, km = self._trips(chosen, chosen.origin, points, outward=True)
        served = self.serve(chosen.across(), move_s, 0.0)
        if len(tied := chosen.onward_s_per_km.nonzero()[0]):
            inner = chosen.take(tied)
            onward_s, _ = self._trips(inner, inner.target, points[tied], outward=False)
            served[tied] = self.serve(inner.across(), move_s[tied], onward_s)
        return np.where(served, km, np.inf)

    def _trips(
        self, gaps: Gaps, ends: Floats, points: Ints, outward: bool
    ) -> tuple[Floats, Floats]:
        km = distances_km(self._points.take(points, axis=1), ends[:, :, None])
        time_s = km * gaps.s_per_km[:, None]
        for index in np.bincount(gaps.mode_index.astype(np.intp)).nonzero()[0].tolist():
            if zones := self._travel.zones(MODES[index]):
                if index not in self._zone:
                    self._zone[index] = zones.of(self._points)
                is_own = gaps.mode_index == index
                own = slice(None) if is_own.all() else is_own
                here, there = zones.of(ends[:, own])[:, None], self._zone[index].take(points[own])
                size = len(zones.stretch)
                cell = here * size + there if outward else there * size + here
                time_s[own] = np.maximum(time_s[own], km[own] * zones.s_per_km.take(cell))
                km[own] *= zones.stretch.take(cell)
        return time_s, km


def _cover(moves: _Moves, gaps: Gaps, members: Ints, least_km: Floats) -> tuple[Any, Any, Any]:
    """By tile and point: the shortest move of any member, the second shortest, and whose the first
    is, or -1."""
    least_km = least_km[:, members]
    if len(members) > 2 * _FIRST_TRIED:
        bound_km = np.partition(least_km, _FIRST_TRIED - 1, axis=1)[:, _FIRST_TRIED - 1, None]
        _, second, _ = _best_two(moves, gaps, members, least_km <= bound_km)
        return _best_two(moves, gaps, members, least_km <= second.max(axis=1)[:, None])
    return _best_two(moves, gaps, members, least_km < np.inf)


def _best_two(moves: _Moves, gaps: Gaps, members: Ints, tried: Bools) -> tuple[Any, Any, Any]:
    best, second = np.full((2, *moves.shape), np.inf)
    whose = np.full(moves.shape, -1)
    size = moves.shape[1]
    blocks = 1 + np.count_nonzero(tried) * size // _BLOCK
    for tiles in np.array_split(np.flatnonzero(tried.any(axis=1)), blocks):
        if not len(tiles):
            continue
        tile, member = tried[tiles].nonzero()
        gap, first = members[member], tile.searchsorted(np.arange(len(tiles)))
        km = moves.km(gaps, gap, tiles[tile, None] * size + np.arange(size))
        best[tiles] = least = np.minimum.reduceat(km, first)
        winner = np.maximum.reduceat(np.where(km == least[tile], gap[:, None], -1), first)
        km[gap[:, None] == winner[tile]] = np.inf
        second[tiles] = np.minimum.reduceat(km, first)
        whose[tiles] = np.where(least < np.inf, winner, -1)
    return best, second, whose
