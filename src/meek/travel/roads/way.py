"""A trip along the roads, as it is driven."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from meek.travel.geo import Floats, Place, degrees
from meek.travel.model import Trip
from meek.travel.roads.links import Links
from meek.travel.roads.network import Stretch


@dataclass(frozen=True)
class RoadWay:
    origin: Place
    target: Place
    trip: Trip
    xyz: Floats
    at_s: Floats
    """When each place is passed."""

    @classmethod
    def along(
        cls,
        links: Links,
        ends: tuple[Place, Place],
        off_road_s: Sequence[float],
        stretches: Sequence[Stretch],
        trip: Trip,
    ) -> "RoadWay":
        xyz, at_s, now = [np.array(ends[0].xyz)[:, None]], [np.zeros(1)], off_road_s[0]
        for index, (link, begin, end, time_s) in enumerate(stretches):
            line, shares = links.line(link, begin, end)
            done = np.abs(shares - begin) / abs(end - begin) if end != begin else np.array([0, 1])
            # Each begins where the one before it ended.
            xyz.append(line[:, bool(index) :])
            at_s.append(now + time_s * done[bool(index) :])
            now += time_s
        times = np.concatenate([*at_s, [now + off_road_s[1]]])
        # A phone whose top speed is the limit takes longer over every part.
        times *= trip.time_s / max(times[-1], 1e-9)
        return cls(*ends, trip, np.column_stack([*xyz, ends[1].xyz]), times)

    @cached_property
    def places(self) -> list[Place]:
        bends = np.transpose(degrees(self.xyz[:, 1:-1])).tolist()
        return [self.origin, *(Place(*bend) for bend in bends), self.target]

    def place_after(self, elapsed_s: float) -> Place:
        if elapsed_s >= self.trip.time_s:
            return self.target
        if elapsed_s <= 0:
            return self.origin
        lat, lon = degrees(np.array([np.interp(elapsed_s, self.at_s, axis) for axis in self.xyz]))
        return Place(float(lat), float(lon))
