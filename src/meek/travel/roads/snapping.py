"""Where places join the roads."""

import math
import struct
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from meek.travel.geo import EARTH_RADIUS_KM, Floats, Vector
from meek.travel.roads.links import Bools, Ints, Links

OFF_MAP_KM = 1.0
"""A place is off the map when no road or path is as near as this."""
_MARK_EVERY_KM = 0.05
_CANDIDATES = 10
# At a junction every road is as near. A two-way one leaves every direction open.
_ONE_WAY_KM = 0.001
_REMEMBERED = 50_000
_PACKED = struct.Struct("3d")


class Spots(NamedTuple):
    """For each place, the nearest spot on a road."""

    link: Ints
    share: Floats
    """How much of the link lies before it."""
    off_km: Floats
    """How far it is from the place."""


class Snapper:
    def __init__(self, links: Links, joins: Bools, two_way: Bools) -> None:
        self._links, self._two_way = links, two_way
        steps = links.steps[joins[links.link_of[links.steps]]]
        span = links.xyz[:, steps + 1] - links.xyz[:, steps]
        km = np.linalg.norm(span, axis=0) * EARTH_RADIUS_KM
        counts = (km / _MARK_EVERY_KM).astype(np.intp) + 1
        of = np.repeat(np.arange(len(steps)), counts)
        part = (np.arange(len(of)) - (counts.cumsum() - counts)[of] + 0.5) / counts[of]
        self._step = steps[of].astype(np.int32)
        marks = links.xyz[:, self._step] + part * span[:, of]
        self._marks = KDTree(marks.T, balanced_tree=False)
        self._row: dict[bytes, int] = {}
        self._known = np.empty((3, _REMEMBERED))

    def spots(self, xyz: Floats) -> Spots:
        """Most phones and bookings are where they were at the last decision, so this remembers."""
        keys = np.ascontiguousarray(xyz.T).view("V24").ravel().tolist()
        if len(keys) > _REMEMBERED:
            found = self._nearest(xyz)
        else:
            if len(self._row) + len(keys) > _REMEMBERED:
                self._row.clear()
            if new := {key: index for index, key in enumerate(keys) if key not in self._row}:
                rows = range(len(self._row), len(self._row) + len(new))
                self._known[:, rows] = self._nearest(xyz[:, list(new.values())])
                self._row.update(zip(new, rows, strict=True))
            found = self._known.take([self._row[key] for key in keys], axis=1)
        return Spots(found[0].astype(np.intp), found[1], found[2])

    def spot(self, xyz: Vector) -> tuple[int, float, float]:
        """As `spots`, for one place and in plain floats."""
        if (row := self._row.get(key := _PACKED.pack(*xyz))) is None:
            if len(self._row) >= _REMEMBERED:
                self._row.clear()
            row = self._row[key] = len(self._row)
            self._known[:, row] = self._nearest_one(*xyz)
        link, share, off_km = self._known[:, row].tolist()
        return int(link), share, off_km

    def links_near(self, xyz: Floats) -> Ints:
        """Quickly and roughly; -1 where none is within `OFF_MAP_KM`."""
        reach = OFF_MAP_KM / EARTH_RADIUS_KM
        far, marks = self._marks.query(xyz.T, eps=0.2, distance_upper_bound=reach)
        return np.where(far < np.inf, self._links.link_of[self._step.take(marks, mode="clip")], -1)

    def _nearest(self, xyz: Floats) -> Floats:
        links = self._links
        _, marks = self._marks.query(xyz.T, min(_CANDIDATES, len(self._step)))
        step = self._step[marks.reshape(xyz.shape[1], -1)]
        begin = links.xyz[:, step]
        span, offset = links.xyz[:, step + 1] - begin, xyz[:, :, None] - begin
        part = np.clip((offset * span).sum(0) / np.maximum((span * span).sum(0), 1e-30), 0, 1)
        km = np.linalg.norm(offset - part * span, axis=0) * EARTH_RADIUS_KM
        link = links.link_of[step]
        best = np.arange(len(km)), (km + _ONE_WAY_KM * ~self._two_way[link]).argmin(axis=1)
        return np.array([link[best], links.share_at(step[best], part[best]), km[best]])

    def _nearest_one(self, x: float, y: float, z: float) -> tuple[int, float, float]:
        links, best = self._links, (math.inf, 0, 0.0, 0.0)
        _, marks = self._marks.query((x, y, z), min(_CANDIDATES, len(self._step)))
        for step in dict.fromkeys(self._step[np.atleast_1d(marks)].tolist()):
            (ax, bx), (ay, by), (az, bz) = links.xyz[:, step : step + 2].tolist()
            sx, sy, sz, ox, oy, oz = bx - ax, by - ay, bz - az, x - ax, y - ay, z - az
            part = (ox * sx + oy * sy + oz * sz) / max(sx * sx + sy * sy + sz * sz, 1e-30)
            part = min(max(part, 0.0), 1.0)
            dx, dy, dz = ox - part * sx, oy - part * sy, oz - part * sz
            km = math.sqrt(dx * dx + dy * dy + dz * dz) * EARTH_RADIUS_KM
            if km < best[0]:
                rank = km if self._two_way.item(links.link_of.item(step)) else km + _ONE_WAY_KM
                best = (rank, step, part, km) if rank < best[0] else best
        _, step, part, km = best
        return links.link_of.item(step), links.plain_share_at(step, part), km
