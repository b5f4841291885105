"""A map's rough table of trips, for looking ahead. It knows nothing of closures."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from meek.travel.geo import Floats, Singles


class Zones(NamedTuple):
    frame: Floats
    """Two rows, each of three factors and an offset, that turn a place into a cell of the grid."""
    grid: NDArray[np.integer[Any]]
    """The zone of each cell. The last zone is all that lies off the map."""
    s_per_km: Singles
    stretch: Singles
    """From zone to zone: the time and the length of a trip, for each km of its great circle.
    Off the map they are 0 and 1, which leaves the straight line at top speed."""
    usual_s_per_km: Floats
    """The median of them all."""

    def of(self, xyz: Floats) -> NDArray[np.intp]:
        cell = self.frame[:, :3] @ xyz + self.frame[:, 3:]
        x, y = np.minimum(np.maximum(cell, 0), len(self.grid) - 1).astype(np.intp)
        return np.asarray(self.grid.take(x * len(self.grid) + y), np.intp)

    def rates(self, origins: Floats, targets: Floats) -> Singles:
        """`s_per_km` from each origin (rows) to each target (columns)."""
        return self.s_per_km.take(self.of(origins)[:, None] * len(self.s_per_km) + self.of(targets))
