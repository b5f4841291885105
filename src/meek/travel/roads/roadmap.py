"""A map in memory. Each mode is unpacked when it is first needed."""

import threading
from functools import lru_cache
from pathlib import Path

import numpy as np

from meek.protocol.messages import Closure
from meek.travel.geo import Floats
from meek.travel.roads.closing import Cuts, cuts_of
from meek.travel.roads.graph import Graph
from meek.travel.roads.links import Bools, Links
from meek.travel.roads.mapfile import MapFile
from meek.travel.roads.network import Layout
from meek.travel.roads.snapping import OFF_MAP_KM, Spots
from meek.travel.zones import Zones


class RoadMap:
    def __init__(self, path: Path) -> None:
        self.file = MapFile(path)
        self.modes: list[str] = self.file.about["modes"]
        self.links = Links(*self.file.arrays("links", ("lat", "lon", "first")))
        self.lock = threading.RLock()
        """Searches share their scratch space."""
        self.layout, self.zones = lru_cache(self._layout), lru_cache(self._zones)
        self._cuts: dict[bytes, Cuts] = {}
        self.layout(self.modes[0])

    def _layout(self, mode: str) -> Layout:
        return Layout(self.links, Graph(*self.file.arrays(mode, Graph._fields)))

    def _zones(self, mode: str) -> Zones:
        return Zones(*self.file.arrays(mode, Zones._fields))

    def spots(self, xyz: Floats, mode: str) -> tuple[Spots, Bools]:
        """And for each place, whether it is off the map."""
        with self.lock:
            spots = self.layout(mode).snapper.spots(xyz)
            off = spots.off_km > OFF_MAP_KM
            for other in self.modes:
                if other != mode and off.any():
                    off[off] = self.layout(other).snapper.spots(xyz[:, off]).off_km > OFF_MAP_KM
        return spots, np.asarray(off)

    def cuts(self, closures: tuple[Closure, ...]) -> list[Cuts]:
        """Closures come and go one at a time, so those of the last call are remembered."""
        with self.lock:
            if not closures:
                return []
            known = self._cuts
            self._cuts = {
                (key := closure.encode()): known.get(key) or cuts_of(self.links, closure)
                for closure in closures
            }
            return [self._cuts[closure.encode()] for closure in closures]
