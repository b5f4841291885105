"""Meek's expected costs on a map: the reasoning of `meek.py`, with moves measured by road.

Trips to and from the hypothetical tasks come from the map's zones. None is shorter than its great
circle, so once two gaps are known to serve a point, the gaps that lie further off need no look.
"""

from typing import Any, NamedTuple

import numpy as np

from meek.coordinator.scheduling.choice import Choice
from meek.coordinator.scheduling.gaps import Bools, Gaps, Ints, fits
from meek.coordinator.scheduling.policies.forecast import Forecast
from meek.protocol.fields import MODES
from meek.travel.geo import EARTH_RADIUS_KM, Floats, Singles, distances_km, rough_distances_km

# A task that nobody serves costs this many diagonals of the area, since roads wind.
NOBODY_DIAGONALS = 2.0
# So many of the gaps nearest to a tile set the first bound.
_FIRST_TRIED = 4
# Pairs of a gap and a point that are looked at together, which bounds the memory of a decision.
_BLOCK = 1 << 21
# More than single precision loses, as a share of the squared distances.
_ROUNDING = 1e-5


class _Cover(NamedTuple):
    """For each point; infinite, or -1, where no gap serves."""

    best_km: Floats
    second_km: Floats
    best_gap: Ints


def expected_road_costs(choice: Choice, task: Forecast) -> Floats:
    """For each slot, Greedy's mean move over the hypothetical tasks, once that slot is booked."""
    slots, schedule, lattice = choice.slots, choice.slots.schedule, task.lattice
    points, nobody_km = lattice.points[:, lattice.counted], NOBODY_DIAGONALS * lattice.diagonal_km
    rows = (schedule.takes_work & _serves(schedule.gaps, 0, 0, choice, task)).nonzero()[0]
    slot_of_row = np.full(len(schedule.takes_work), -1)
    slot_of_row[slots.rows] = np.arange(len(slots))
    slot_of_gap = np.append(slot_of_row[rows], -1)
    present = _Moves(schedule.gaps.take(rows), points, choice, task)
    before, after = (_Moves(gaps, points, choice, task) for gaps in choice.gaps_left())
    can_follow = _serves(after.gaps, 0, 0, choice, task)
    task_km = distances_km(points, choice.task.place.xyz)
    covers = _covers(present, schedule.profile[rows], task)

    total = np.zeros(len(slots))
    for demand, cover in zip(task.demands, covers, strict=True):
        best, second = np.minimum(cover[:2], nobody_km)
        owner = slot_of_gap[cover.best_gap]
        own = (owner >= 0).nonzero()[0]
        km = np.minimum.reduce([second[own], before.km(owner[own], own), after.km(owner[own], own)])
        change = np.bincount(owner[own], km - best[own], len(slots)).astype(np.float64)

        near = (task_km < best).nonzero()[0]
        able = (demand.profiles[schedule.profile[slots.rows]] & can_follow).nonzero()[0]
        for some in np.array_split(able, 1 + 16 * len(able) * len(near) // _BLOCK):
            slot, point = some.repeat(len(near)), np.tile(near, len(some))
            gain = np.minimum(after.km(slot, point) - best[point], 0.0)
            change += np.bincount(slot, gain * (owner[point] != slot), len(slots))
        total += demand.sets * (best.sum() + change)
    return total / max(1, sum(demand.sets for demand in task.demands) * len(task_km))


def _serves(gaps: Gaps, move_s: Any, onward_s: Any, choice: Choice, task: Forecast) -> Bools:
    return fits(
        gaps.earliest_start(move_s, choice.ready_at, task.not_before),
        gaps.latest_start(onward_s, task.duration_s, task.finish_by),
    )


class _Moves:
    """From some gaps to the hypothetical tasks."""

    def __init__(self, gaps: Gaps, points: Floats, choice: Choice, task: Forecast) -> None:
        self.gaps, self.points, self._choice, self._task = gaps, points, choice, task
        last_start = gaps.latest_start(0.0, task.duration_s, task.finish_by)
        self.reach_km = (last_start + 1 - np.maximum(gaps.free_at, choice.ready_at)) / gaps.s_per_km
        modes = np.bincount(gaps.mode_index.astype(np.intp)).nonzero()[0].tolist()
        self._one_mode = len(modes) == 1
        self._modes = [
            (index, zones, zones.of(gaps.origin), zones.of(gaps.target), zones.of(points))
            for index in modes
            if (zones := choice.slots.schedule.travel.zones(MODES[index]))
        ]

    def stretch(self, gap: Ints, point: Ints) -> Singles:
        """For each pair, the move over its great circle."""
        stretch = np.ones(len(gap), np.float32)
        for index, zones, origin, _, zone in self._modes:
            own = slice(None) if self._one_mode else self.gaps.mode_index.take(gap) == index
            cell = origin.take(gap[own]) * len(zones.stretch) + zone.take(point[own])
            stretch[own] = zones.stretch.take(cell)
        return stretch

    def km(self, gap: Ints, point: Ints) -> Floats:
        """For each pair; infinite where the gap cannot serve the point."""
        gaps, places = self.gaps.take(gap), self.points.take(point, axis=1)
        km, onward_km = distances_km(gaps.origin, places), distances_km(gaps.target, places)
        move_s, onward_s = km * gaps.s_per_km, onward_km * gaps.onward_s_per_km
        for index, zones, origin, target, zone in self._modes:
            own = slice(None) if self._one_mode else gaps.mode_index == index
            size, at = len(zones.stretch), zone.take(point[own])
            there, on = origin.take(gap[own]) * size + at, at * size + target.take(gap[own])
            move_s[own] = np.maximum(move_s[own], km[own] * zones.s_per_km.take(there))
            onward_s[own] = np.maximum(onward_s[own], onward_km[own] * zones.s_per_km.take(on))
            km[own] *= zones.stretch.take(there)
        onward_s[gaps.onward_s_per_km == 0] = 0.0
        km[~_serves(gaps, move_s, onward_s, self._choice, self._task)] = np.inf
        return km


def _covers(moves: _Moves, profile: Ints, task: Forecast) -> list[_Cover]:
    """For each demand."""
    members = [demand.profiles[profile] for demand in task.demands]
    lattice, count = task.lattice, len(moves.reach_km)
    tile_of = lattice.counted.nonzero()[0]
    tile_km = rough_distances_km(lattice.centres, moves.gaps.origin)
    near_tile = np.zeros(tile_km.shape, np.bool_)
    for index in (able.nonzero()[0] for able in members if able.any()):
        few = min(_FIRST_TRIED, len(index))
        nearest = np.argpartition(tile_km[:, index], few - 1, axis=1)[:, :few]
        np.put_along_axis(near_tile, index[nearest], True, axis=1)

    middle = moves.points.mean(axis=1, keepdims=True)
    origins = (moves.gaps.origin - middle) * EARTH_RADIUS_KM
    # The product of a row and a column is the squared chord, less an allowance for rounding.
    squares = (origins**2).sum(axis=0) * (1 - _ROUNDING)
    rows = np.vstack([origins, squares, np.ones(count)]).T.astype(np.float32)
    reach = (np.maximum(moves.reach_km, 0)[:, None] ** 2).astype(np.float32)
    _, examples, kind = np.unique(profile, return_index=True, return_inverse=True)
    parts = []
    for block in np.array_split(np.arange(len(tile_of)), 1 + count * len(tile_of) // _BLOCK):
        point, gap = np.divmod(np.flatnonzero(near_tile[tile_of[block]]), max(1, count))
        first = _best_two(gap, point, moves.km(gap, block[point]), members, len(block))
        places = (moves.points[:, block] - middle) * EARTH_RADIUS_KM
        squares = (places**2).sum(axis=0) * (1 - _ROUNDING)
        chords = rows @ np.vstack([-2 * places, np.ones(len(block)), squares]).astype(np.float32)
        bounds = np.zeros((len(examples), len(block)), np.float32)
        for able, cover in zip(members, first, strict=True):
            np.maximum(bounds, cover.second_km**2, out=bounds, where=able[examples, None])
        bounds = bounds.take(kind, axis=0)
        pair = np.flatnonzero((chords <= bounds) & (chords <= reach))
        gap = pair // max(1, len(block))
        point = pair - gap * len(block)
        # Where roads wind, most of those are beaten too, and this shows it cheaply.
        close = chords.take(pair) * moves.stretch(gap, block[point]) ** 2 <= bounds.take(pair)
        gap, point = gap[close], point[close]
        parts.append(_best_two(gap, point, moves.km(gap, block[point]), members, len(block)))
    return [
        _Cover(*map(np.concatenate, zip(*blocks, strict=True)))
        for blocks in zip(*parts, strict=True)
    ]


def _best_two(gap: Ints, point: Ints, km: Floats, members: list[Bools], size: int) -> list[_Cover]:
    covers, serves = [], km < np.inf
    for able in members:
        pair = (able.take(gap) & serves).nonzero()[0]
        whose, where, move = gap.take(pair), point.take(pair), km.take(pair)
        cover = _Cover(np.full(size, np.inf), np.full(size, np.inf), np.full(size, -1))
        np.minimum.at(cover.best_km, where, move)
        wins = move == cover.best_km.take(where)
        cover.best_gap[where[wins]] = whose[wins]
        move[whose == cover.best_gap.take(where)] = np.inf
        np.minimum.at(cover.second_km, where, move)
        covers.append(cover)
    return covers
