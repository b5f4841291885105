"""For every lattice point, the two gaps from which Greedy would serve it most cheaply.

Gaps are first measured against the centres of tiles. By the triangle inequality each is then *sure*
to serve all of a tile, *doubtful*, or of no use there: it can reach none of the tile, or two sure
gaps are nearer to all of it. Sure gaps need only be ranked, which a matrix product does. A doubtful
one is put to the slot search's own rule, at those points where it would come first or second.
"""

from dataclasses import dataclass

import numpy as np

from meek.coordinator.scheduling.gaps import Bools, Gaps, Ints, fits
from meek.coordinator.scheduling.model import TIME_TOLERANCE_S
from meek.coordinator.scheduling.policies.forecast import Forecast
from meek.coordinator.scheduling.policies.lattice import MARGIN_KM
from meek.travel.geo import Floats, closeness_at, distances_km, rough_distances_km

# Less close than the far side of the globe.
_NOWHERE = -2.0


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
        gaps.earliest_start(move_km * gaps.s_per_km, ready_at, task.not_before),
        gaps.latest_start(onward_km * gaps.onward_s_per_km, task.duration_s, task.finish_by),
    )


class Coverage:
    def __init__(self, gaps: Gaps, ready_at: float, task: Forecast) -> None:
        """Every gap must serve a task that lies at no distance from either of its ends."""
        self._gaps, self._ready_at, self._task = gaps, ready_at, task
        lattice = task.lattice
        self._points = lattice.points.reshape(3, -1)
        # A fourth coordinate lets one more gap, which is close to nothing, fill up short lists.
        self._tiles = np.stack([*lattice.points, np.ones(lattice.counted.shape)], axis=-1)
        self._origins = np.zeros((gaps.data.shape[1] + 1, 4))
        self._origins[:-1, :3], self._origins[-1, 3] = gaps.origin.T, _NOWHERE

        # These are shaped (gaps, tiles).
        move = rough_distances_km(gaps.origin, lattice.centres)
        reach_km, spare_km = self._leeway(move)
        self._sure_km = np.where(spare_km >= lattice.radius_km, move, np.inf)
        self._doubtful_km = np.where(np.abs(spare_km) < lattice.radius_km, move, np.inf)
        self._least_closeness = closeness_at(reach_km + MARGIN_KM)

    def among(self, members: Ints) -> Cover:
        """The cover that these gaps give."""
        lattice = self._task.lattice
        sure_km = self._sure_km.take(members, axis=0)
        within_km = np.minimum(_second_least(sure_km) + 2 * lattice.radius_km, 1e9)
        tile, member = np.divmod(np.flatnonzero((sure_km <= within_km).T), max(1, len(members)))
        best_gap, (best, second), to_beat = self._rank(tile, members[member])

        doubtful = self._doubtful_km.take(members, axis=0) <= within_km
        member, tile = np.divmod(np.flatnonzero(doubtful), len(within_km))
        point, gap, km = self._try(tile, members[member], to_beat)
        first = best.copy()
        np.minimum.at(first, point, km)
        wins = km < best[point]
        np.minimum.at(second, point[wins], best[point[wins]])
        wins &= km == first[point]
        best_gap[point[wins]] = gap[wins]
        np.minimum.at(second, point, np.where(gap == best_gap[point], np.inf, km))
        counted = lattice.counted.ravel()
        return Cover(first[counted], second[counted], best_gap[counted])

    def _leeway(self, move_km: Floats) -> tuple[Floats, Floats]:
        """`serves` as distances: the longest move from each gap, and how far the task could shift
        from each tile's centre and still be served (negative if it is not served there)."""
        gaps, task = self._gaps, self._task
        leaves_at = np.maximum(gaps.free_at, self._ready_at)
        work_s = task.duration_s - TIME_TOLERANCE_S
        reach_km = (np.minimum(gaps.due_at, task.finish_by) - leaves_at - work_s) / gaps.s_per_km
        spare_km = reach_km[:, None] - move_km

        inner = gaps.onward_s_per_km.nonzero()[0]
        tied = gaps.take(inner).across()
        onward_km = rough_distances_km(tied.target[..., 0], task.lattice.centres)
        after_km = (tied.due_at - task.not_before - work_s) / tied.s_per_km - onward_km
        both_km = (tied.due_at - leaves_at[inner, None] - work_s) / tied.s_per_km - onward_km
        both_km -= move_km[inner]
        both_km /= 2
        np.minimum(after_km, both_km, out=after_km)
        spare_km[inner] = np.minimum(after_km, spare_km[inner], out=after_km)
        return reach_km, spare_km

    def _rank(self, tile: Ints, gap: Ints) -> tuple[Ints, Floats, Floats]:
        """For each point: the nearest of its tile's gaps, or -1; the moves from the nearest two;
        and the closeness of the second."""
        shape = self._task.lattice.counted.shape
        best_gap, to_beat = np.full(shape, -1), np.full(shape, _NOWHERE)
        km = np.full((2, *shape), np.inf)
        counts = np.bincount(tile, minlength=shape[0])
        used = counts.nonzero()[0]
        lists = np.full((shape[0], counts.max() + 2), -1)
        lists[tile, np.arange(len(tile)) - (counts.cumsum() - counts)[tile]] = gap
        lists, points = lists.take(used, axis=0), self._tiles.take(used, axis=0)

        closeness = points @ self._origins.take(lists, axis=0).swapaxes(1, 2)
        rows = np.arange(0, closeness.size, lists.shape[1]).reshape(-1, shape[1])
        starts = np.arange(0, lists.size, lists.shape[1])[:, None]
        first = closeness.argmax(axis=2)
        closeness.put(rows + first, -np.inf)
        second = closeness.argmax(axis=2)
        to_beat[used] = closeness.take(rows + second)

        gaps = lists.take(starts + np.array([first, second]))
        origins = self._origins.T[:3].take(gaps, axis=1)
        moves = distances_km(origins, self._task.lattice.points.take(used, axis=1))
        best_gap[used], km[:, used] = gaps[0], np.where(gaps < 0, np.inf, moves)
        return best_gap.ravel(), km.reshape(2, -1), to_beat

    def _try(self, tile: Ints, gap: Ints, to_beat: Floats) -> tuple[Ints, Ints, Floats]:
        """Each point, gap and move where a doubtful gap serves and is not beaten by two others."""
        closeness = (self._tiles.take(tile, axis=0) @ self._origins[gap, :, None])[..., 0]
        needed = np.maximum(to_beat.take(tile, axis=0), self._least_closeness[gap, None])
        pair, offset = np.divmod(np.flatnonzero(closeness >= needed), to_beat.shape[1])
        point, gap = tile[pair] * to_beat.shape[1] + offset, gap[pair]
        gaps, places = self._gaps.take(gap), self._points.take(point, axis=1)
        move, onward = distances_km(gaps.origin, places), distances_km(gaps.target, places)
        served = serves(gaps, move, onward, self._ready_at, self._task)
        return point[served], gap[served], move[served]


def _second_least(km: Floats) -> Floats:
    """Down each column; or more, where the least is tied."""
    least = km.min(axis=0, initial=np.inf)
    second: Floats = np.where(km > least, km, np.inf).min(axis=0, initial=np.inf)
    return second
