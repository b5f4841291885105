"""For every demand and lattice point, the two gaps from which Greedy would serve it most cheaply.

A *cell* is one demand on one tile, and a *spot* is one of its points. A cell first ranks a few near
gaps that are sure to serve all of it, which a matrix product does. That bounds how far off a better
gap can be. Any other within the bound is put to the slot search's own rule, at those spots where it
would win. So the choice of the first few changes the time taken, and never the result.
"""

from typing import NamedTuple

import numpy as np

from meek.coordinator.scheduling.gaps import Bools, Gaps, Ints, fits
from meek.coordinator.scheduling.policies.forecast import Forecast
from meek.coordinator.scheduling.policies.reach import FAR, STEPS_PER_RADIUS, Reach, Steps
from meek.travel.geo import Floats, distances_km

# Closeness is the dot product of two places. This is less close than the far side of the globe.
_NOWHERE = -2.0
# Set in a count of steps, it puts a gap beyond every bound.
_LEFT_OUT = np.int16(0x4000)
# Cells × gaps looked at in one go, and cells. These bound the memory of a decision.
_BLOCK, _BLOCK_CELLS = 1 << 19, 1024
# The lists that are ranked have one length, which is enough for this share of the cells.
_SHARE_LISTED = 0.7
# glibc keeps freed memory up to twice the largest block it has freed. With no block of this many
# floats, each decision would hand its arrays back to the system and lose a quarter of its speed.
_LEAST_ROOM = 3 << 17


class Cover(NamedTuple):
    """Arrays shaped (demands, the lattice's counted points); infinite where no gap serves."""

    best_km: Floats
    second_km: Floats
    """It holds only where the best gap is at stake."""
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
    def __init__(self, gaps: Gaps, at_stake: Bools, ready_at: float, task: Forecast) -> None:
        """A gap is at stake if the decision may take it."""
        self._gaps, self._ready_at, self._task = gaps, ready_at, task
        self._reach = Reach(gaps, ready_at, task)
        # A fourth coordinate lets one more gap, which is close to nothing, fill up short lists.
        self._origins = np.zeros((len(at_stake) + 1, 4))
        self._origins[:-1, :3], self._origins[-1, 3] = gaps.origin.T, _NOWHERE
        self._at_stake = np.concatenate([at_stake, [False]])

    def among(self, members: Bools) -> Cover:
        """The cover that each row of gaps gives."""
        counted = self._task.lattice.counted
        if not members.any():
            shape = (len(members), np.count_nonzero(counted))
            return Cover(np.full(shape, np.inf), np.full(shape, np.inf), np.full(shape, -1))
        step = max(1, min(_BLOCK // members.size, _BLOCK_CELLS // len(members)))
        parts = [self._over(slice(i, i + step), members) for i in range(0, len(counted), step)]
        if len(parts) == 1:
            return parts[0]
        return Cover._make(np.hstack(arrays) for arrays in zip(*parts, strict=True))

    def _over(self, tiles: slice, members: Bools) -> Cover:
        lattice, reach, demands = self._task.lattice, self._reach, len(members)
        steps = reach.steps(tiles)
        left_out = (~members * _LEFT_OUT)[:, None]
        # The difference is negative, and so has that bit, unless the gap is sure.
        sure = reach.sure_below - 1 - steps
        sure &= _LEFT_OUT
        sure |= steps
        # These are shaped (demands, tiles, gaps).
        lists, listed = _shortlists(sure | left_out)
        cells = _Cells(lattice.points[:, tiles], self._origins, lists, self._at_stake)

        bound_km = cells.to_beat_km.reshape(demands, len(steps), -1) + lattice.offset_km[tiles]
        others = steps <= reach.steps_within(bound_km.max(axis=2, keepdims=True))
        others &= steps <= reach.useless_beyond
        others &= members[:, None]
        others.put(listed, False)
        cell, gap = _split(_true_at(others), steps.shape[1])
        spot, gap = cells.closer(cell, gap, reach.least_closeness.take(gap))
        gaps, places = self._gaps.take(gap), cells.places(spot)
        move, onward = distances_km(gaps.origin, places), distances_km(gaps.target, places)
        served = serves(gaps, move, onward, self._ready_at, self._task)
        cells.admit(spot[served], gap[served], move[served])

        point = lattice.counted[tiles].ravel().nonzero()[0]
        found = (cells.best_km, cells.second_km, cells.best_gap)
        return Cover._make(array.reshape(demands, -1).take(point, axis=1) for array in found)


def _shortlists(steps: Steps) -> tuple[Ints, Ints]:
    """For each cell, a row of near gaps that ends in -1; and where in `steps` they all are.

    It spoils `steps`.
    """
    # The nearest gap becomes -1, which unsigned is the greatest. That uncovers the second nearest.
    nearest = np.minimum(steps.min(axis=2, keepdims=True), FAR - 1)
    steps -= nearest + 1
    second = steps.view(np.uint16).min(axis=2, keepdims=True)
    # Found by trial: a shorter bound leaves more gaps to try than it saves in ranking.
    bound = np.minimum(second, FAR).astype(np.int16) + STEPS_PER_RADIUS * 5 // 4
    index = _true_at(steps <= np.minimum(bound, FAR - nearest))
    cell, gap = _split(index, steps.shape[2])
    counts = np.bincount(cell, minlength=bound.size)
    width = int(np.sort(counts)[int(_SHARE_LISTED * len(counts))]) + 2
    column = np.arange(len(cell)) - (counts.cumsum() - counts).take(cell)
    lists = np.full((len(counts), width), -1)
    lists.put(cell * width + np.minimum(column, width - 1), gap)
    lists[:, -1] = -1
    return lists, index[column < width - 1]


def _true_at(flags: Bools) -> Ints:
    """`np.flatnonzero`, in half the time where few are true: eight are passed over at once."""
    whole = flags.size - flags.size % 8
    words = flags.ravel()[:whole].view(np.uint64)
    word = (words != 0).nonzero()[0]
    byte = words.take(word).view(np.bool_).nonzero()[0]
    index: Ints = word.take(byte >> 3) << 3 | byte & 7
    if whole == flags.size:
        return index
    return np.concatenate([index, flags.ravel()[whole:].nonzero()[0] + whole])


def _split(index: Ints, width: int) -> tuple[Ints, Ints]:
    """Rows and columns. `np.divmod` takes several times as long."""
    row = index // width
    return row, index - row * width


def _greatest(values: Floats) -> tuple[Floats, Ints]:
    """Of each column, and its row. `argmax` takes several times as long."""
    greatest = values.max(axis=0)
    rows = np.arange(len(values), dtype=np.min_scalar_type(len(values)))[:, None]
    return greatest, ((values == greatest).view(np.uint8) * rows).max(axis=0).astype(np.intp)


class _Cells:
    """The cover so far, as flat arrays over the spots. It begins as that of the listed gaps."""

    def __init__(self, tiles: Floats, origins: Floats, lists: Ints, at_stake: Bools) -> None:
        (cells, width), size = lists.shape, tiles.shape[2]
        points = np.empty((4, cells // tiles.shape[1], *tiles.shape[1:]))
        points[:3], points[3] = tiles[:, None], 1
        points = points.reshape(4, cells, size)
        self._points, self._origins = points[:3], origins.T[:3].copy()

        # Each spot has a column, since numpy is quicker down short columns than along short rows.
        room = np.empty(max(width * cells * size, _LEAST_ROOM))
        product = room[: width * cells * size].reshape(width, cells, size)
        np.matmul(origins.take(lists, axis=0), points.swapaxes(0, 1), out=product.swapaxes(0, 1))
        closeness = product.reshape(width, -1)
        # What another gap must beat to matter: the best, or the second where the best is at stake.
        self._to_beat, row = _greatest(closeness)
        starts = np.arange(0, lists.size, width).repeat(size)
        self.best_gap = lists.take(starts + row)
        self.best_km = self._moves_km(self.best_gap, self._points.reshape(3, -1))
        self.second_km, self.to_beat_km = np.full(len(row), np.inf), self.best_km.copy()

        spot = at_stake.take(self.best_gap).nonzero()[0]
        closeness = closeness.take(spot, axis=1)
        closeness[row.take(spot), np.arange(len(spot))] = -np.inf
        self._to_beat[spot], row = _greatest(closeness)
        km = self._moves_km(lists.take(starts.take(spot) + row), self.places(spot))
        self.second_km[spot] = self.to_beat_km[spot] = km

    def places(self, spot: Ints) -> Floats:
        return self._points.reshape(3, -1).take(spot, axis=1)

    def closer(self, cell: Ints, gap: Ints, least: Floats) -> tuple[Ints, Ints]:
        """Each spot of these cells, and gap, where the gap would matter if it served."""
        size = self._points.shape[2]
        origins, points = self._origins.take(gap, axis=1), self._points.take(cell, axis=1)
        closeness = np.einsum("ig,igp->gp", origins, points)
        beats = closeness > self._to_beat.reshape(-1, size).take(cell, axis=0)
        beats &= closeness > least[:, None]
        pair, offset = _split(beats.ravel().nonzero()[0], size)
        return cell.take(pair) * size + offset, gap.take(pair)

    def admit(self, spot: Ints, gap: Ints, km: Floats) -> None:
        """Take in gaps that serve these spots."""
        before = self.best_km.take(spot)
        np.minimum.at(self.best_km, spot, km)
        wins = (km < before) & (km == self.best_km.take(spot))
        won = spot[wins]
        self.best_gap[won], self.second_km[won] = gap[wins], before[wins]
        np.minimum.at(self.second_km, spot, np.where(gap == self.best_gap.take(spot), np.inf, km))

    def _moves_km(self, gap: Ints, places: Floats) -> Floats:
        km = distances_km(self._origins.take(gap, axis=1), places)
        km[gap < 0] = np.inf
        return km
