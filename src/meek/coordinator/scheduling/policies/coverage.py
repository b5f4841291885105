"""For every lattice point, the two gaps from which Greedy would serve it most cheaply.

Distances are first taken to the centres of tiles. A gap is dropped from a tile when it can reach
none of it, or when two others can surely take all of it and are surely nearer. The triangle
inequality makes both exact, and only what remains is measured point by point.
"""

from dataclasses import dataclass

import numpy as np

from meek.coordinator.scheduling.gaps import Bools, Gaps, Ints, fits
from meek.coordinator.scheduling.policies.forecast import Forecast
from meek.protocol.geo import Floats, distances_km


@dataclass(frozen=True, slots=True)
class Cover:
    """Flat arrays over the lattice's counted points; infinite where no gap serves."""

    best_km: Floats
    second_km: Floats
    best_gap: Ints
    """-1 where no gap serves."""


def serves(
    gaps: Gaps, move_km: Floats, onward_km: Floats, ready_at: float, task: Forecast
) -> Bools:
    return fits(
        gaps.earliest_start(move_km, ready_at, task.not_before),
        gaps.latest_start(onward_km, task.duration_s, task.finish_by),
    )


class Coverage:
    def __init__(self, gaps: Gaps, ready_at: float, task: Forecast) -> None:
        self._gaps, self._ready_at, self._task = gaps, ready_at, task
        lattice = task.lattice
        centres, radius = lattice.centres[:, :, None], lattice.radius_km[:, None]
        move, onward = distances_km(gaps.origin, centres), distances_km(gaps.target, centres)
        # Both are shaped (tiles, gaps).
        near, far = np.maximum(move - radius, 0), move + radius
        some = serves(gaps, near, np.maximum(onward - radius, 0), ready_at, task)
        self._at_least_km = np.where(some, near, np.nan)
        self._at_most_km = np.where(serves(gaps, far, onward + radius, ready_at, task), far, np.inf)

    def among(self, members: Ints) -> Cover:
        """The cover that these gaps give."""
        lattice = self._task.lattice
        best, second = np.full((2, *lattice.counted.shape), np.inf)
        owner = np.full(lattice.counted.shape, -1)
        tile, gap = self._contenders(members)
        if len(tile):
            km = self._moves(tile, gap)
            firsts = np.flatnonzero(np.diff(tile, prepend=-1))
            tiles = tile[firsts]
            best[tiles] = np.minimum.reduceat(km, firsts)
            pair = np.where(km == best[tile], np.arange(len(km))[:, None], -1)
            winner = np.maximum.reduceat(pair, firsts)
            owner[tiles] = gap[winner]
            km[winner, np.arange(km.shape[1])] = np.inf
            second[tiles] = np.minimum.reduceat(km, firsts)
            owner[np.isinf(best)] = -1
        return Cover(best[lattice.counted], second[lattice.counted], owner[lattice.counted])

    def _contenders(self, members: Ints) -> tuple[Ints, Ints]:
        bound = np.full((len(self._at_most_km), 1), np.inf)
        if len(members) > 2:
            bound = np.partition(self._at_most_km[:, members], 1, axis=1)[:, 1:2]
        tile, member = np.nonzero(self._at_least_km[:, members] <= bound)
        return tile, members[member]

    def _moves(self, tile: Ints, gap: Ints) -> Floats:
        points = self._task.lattice.points.take(tile, axis=1)
        gaps = self._gaps.take(gap).across()
        move, onward = distances_km(gaps.origin, points), distances_km(gaps.target, points)
        return np.where(serves(gaps, move, onward, self._ready_at, self._task), move, np.inf)
