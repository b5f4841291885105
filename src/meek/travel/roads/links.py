"""The shape of the roads.

A *link* is a stretch of road between two junctions. An *arc* is a link in one direction: arc 2n
runs along link n, and arc 2n + 1 against it. A *step* is the straight piece after a point.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from meek.travel.geo import Floats, distances_km, vectors

Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Box = tuple[float, float, float, float]
"""South, west, north and east. Across the antimeridian, east is above 180."""


@dataclass(frozen=True)
class Links:
    lat: Floats
    lon: Floats
    first: Ints
    """For each link, the index of its first point; and then the number of points."""

    def __len__(self) -> int:
        return len(self.first) - 1

    @cached_property
    def xyz(self) -> Floats:
        return vectors(self.lat, self.lon)

    @cached_property
    def link_of(self) -> Ints:
        """For each point."""
        return np.repeat(np.arange(len(self), dtype=np.int32), np.diff(self.first))

    @cached_property
    def steps(self) -> Ints:
        """Every point but the last of its link."""
        return np.flatnonzero(self.link_of[:-1] == self.link_of[1:])

    @cached_property
    def _along_km(self) -> Floats:
        km = np.zeros(len(self.lat))
        km[self.steps + 1] = distances_km(self.xyz[:, self.steps], self.xyz[:, self.steps + 1])
        return km.cumsum()

    @cached_property
    def km(self) -> Floats:
        """For each link."""
        return self._along_km[self.first[1:] - 1] - self._along_km[self.first[:-1]]

    def share_at(self, step: Ints, part: Floats | float) -> Floats:
        """How much of its link lies before the spot that is `part` of the way along a step."""
        link, along = self.link_of[step], self._along_km
        km = along[step] + part * (along[step + 1] - along[step]) - along[self.first[link]]
        share: Floats = np.clip(km / np.maximum(self.km[link], 1e-12), 0.0, 1.0)
        return share

    def plain_share_at(self, step: int, part: float) -> float:
        link, along = self.link_of.item(step), self._along_km.item
        km = along(step) + part * (along(step + 1) - along(step)) - along(self.first.item(link))
        return min(max(km / max(self.km.item(link), 1e-12), 0.0), 1.0)

    def line(self, link: int, begin: float, end: float) -> tuple[Floats, Floats]:
        """The places from one share of a link to another, and the share at each."""
        points = slice(self.first[link], self.first[link + 1])
        own = (self._along_km[points] - self._along_km[points.start]) / max(self.km[link], 1e-12)
        between = own[(own > min(begin, end)) & (own < max(begin, end))]
        shares = np.concatenate([[begin], between if begin < end else between[::-1], [end]])
        return np.array([np.interp(shares, own, axis) for axis in self.xyz[:, points]]), shares

    @cached_property
    def bounds(self) -> Box:
        lon = self.lon if np.ptp(self.lon) <= 180 else self.lon % 360
        return (
            float(self.lat.min()),
            float(lon.min()),
            float(self.lat.max()),
            float(lon.max()),
        )
