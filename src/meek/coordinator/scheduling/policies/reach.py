"""How near each gap is to each tile of the lattice, and bounds on where it can serve.

A bound needs no precision. So nearness is a chord, worked out in single floats and counted in whole
*steps*, which numpy compares several times as quickly as it does kilometres.
"""

import numpy as np
from numpy.typing import NDArray

from meek.coordinator.scheduling.gaps import Gaps
from meek.coordinator.scheduling.model import TIME_TOLERANCE_S
from meek.coordinator.scheduling.policies.forecast import Forecast
from meek.travel.geo import EARTH_RADIUS_KM, Floats, Singles, distances_km

Steps = NDArray[np.int16]

STEPS_PER_RADIUS = 64
# Stands for this many steps or more.
FAR = 0x1FFF
# Single floats miss a chord by less than so many km, plus this share of the lattice's diagonal.
_ERROR_KM, _ERROR_SHARE = 0.03, 5e-3
# OpenBLAS gives a larger product to threads, which cost more than they save.
_UNTHREADED = 1 << 18


class Reach:
    def __init__(self, gaps: Gaps, ready_at: float, task: Forecast) -> None:
        lattice, radius_km = task.lattice, float(task.lattice.radius_km.max())
        self._step_km = radius_km / STEPS_PER_RADIUS
        self._error_km = _ERROR_KM + _ERROR_SHARE * lattice.diagonal_km + self._step_km

        # A gap serves within three limits: on the move, on the way onward, and on their sum.
        leaves_at = np.maximum(gaps.free_at, ready_at)
        last = np.minimum(gaps.due_at, task.finish_by)
        due_at = np.where(gaps.onward_s_per_km > 0, gaps.due_at, np.inf)
        spare_s = np.array([last - leaves_at, due_at - task.not_before, due_at - leaves_at])
        move, onward, both = (spare_s - (task.duration_s - TIME_TOLERANCE_S)) / gaps.s_per_km
        # The way onward differs from the move by no more than the direct way.
        differs = distances_km(gaps.origin, gaps.target) * [[-1], [1]]
        least, most = np.minimum(np.minimum(onward + differs, (both + differs) / 2), move)

        self.sure_below = self._whole(_chord_km(least) - (radius_km + self._error_km))
        """For each gap: it serves all of a tile that is fewer steps away."""
        self.useless_beyond = self.steps_within(most + radius_km)
        """For each gap: it serves none of a tile that is more steps away."""
        self.least_closeness = 1 - ((most + self._error_km) / EARTH_RADIUS_KM) ** 2 / 2
        """For each gap: it serves no place whose dot product with its origin is less."""

        middle = lattice.centres[:, lattice.centres.shape[1] // 2, None]
        scale = EARTH_RADIUS_KM / self._step_km
        self._origins = _terms((gaps.origin - middle) * scale, factor=-2, square_row=3)
        self._centres = _terms((lattice.centres - middle) * scale, factor=1, square_row=4).T
        self._spread = self._origins[3].max(initial=0) ** 0.5 + self._centres[:, 4].max() ** 0.5 + 1

    def steps(self, tiles: slice) -> Steps:
        """From the centre of each of these tiles (rows) to each gap."""
        centres = self._centres[tiles]
        chords = np.empty((len(centres), self._origins.shape[1]), np.float32)
        rows = max(1, _UNTHREADED // self._origins.size)
        for first in range(0, len(centres), rows):
            part = slice(first, first + rows)
            np.matmul(centres[part], self._origins, out=chords[part])
        np.sqrt(chords, out=chords)
        if self._spread > FAR:
            np.minimum(chords, FAR, out=chords)
        return chords.astype(np.int16)

    def steps_within(self, km: Floats) -> Steps:
        """The most steps that a place within so many km can be away."""
        return self._whole(km + self._error_km)

    def _whole(self, km: Floats) -> Steps:
        steps: Steps = np.minimum(np.maximum(km / self._step_km, 0), FAR).astype(np.int16)
        return steps


def _chord_km(arc_km: Floats) -> Floats:
    """At most the chord of an arc this long."""
    km = np.minimum(np.maximum(arc_km, 0), 2 * EARTH_RADIUS_KM)
    chord_km: Floats = km * (1 - km * km / (24 * EARTH_RADIUS_KM**2))
    return chord_km


def _terms(xyz: Floats, factor: float, square_row: int) -> Singles:
    """One side of |a - b|² = -2ab + |a|² + |b|², raised so that rounding leaves it above zero."""
    terms = np.ones((5, xyz.shape[1]), np.float32)
    terms[:3], terms[square_row] = factor * xyz, np.einsum("in,in->n", xyz, xyz) * (1 + 1e-6)
    return terms
