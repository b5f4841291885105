"""Travel by road.

A trip goes straight from its place to the nearest road, along the roads, and straight again to the
other place. It takes that time, or the great circle at the phone's top speed if that is longer.
"""

import math
from collections import OrderedDict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from meek.protocol.fields import MODES
from meek.protocol.messages import Closure
from meek.travel.geo import Floats, Place, distance_km, distances_km, rough_distances_km
from meek.travel.model import Ends, Pace, Trip, Trips, Way
from meek.travel.roads.closing import open_ends
from meek.travel.roads.links import Box
from meek.travel.roads.network import Network, Spot, plain_time_and_km, time_and_km
from meek.travel.roads.roadmap import RoadMap
from meek.travel.roads.snapping import OFF_MAP_KM, Spots
from meek.travel.roads.way import RoadWay
from meek.travel.straight import StraightWay
from meek.travel.zones import Zones

# Drives, yards and car parks, which lie between a place and its road.
_OFF_ROAD_S_PER_KM = {"car": 3600 / 15, "bike": 3600 / 10, "foot": 3600 / 4}
# Nobody drives round the block to a place this near, and a phone's fix is no finer.
_NEXT_DOOR_KM = 0.03
_KEPT_TRIPS = 20_000
_FIRST_TRY_S = 60.0


class Roads:
    """A map under one set of closures."""

    def __init__(self, roadmap: RoadMap, closures: Sequence[Closure] = ()) -> None:
        self._map, self.closures = roadmap, tuple(closures)
        self._open_ends = open_ends(roadmap.links, roadmap.cuts(self.closures))
        self._networks: dict[str, Network] = {}
        self._trips: OrderedDict[tuple[Place, Place, Pace], Trip] = OrderedDict()

    def __reduce__(self) -> tuple[Any, ...]:
        from meek.travel.roads import load_roads

        return load_roads, (self.path, self.closures)

    @property
    def path(self) -> Path:
        return self._map.file.path

    @property
    def identity(self) -> str:
        return str(self._map.file.about["identity"])

    @property
    def credit(self) -> str | None:
        return self._map.file.about.get("credit")

    @property
    def bounds(self) -> Box:
        return self._map.links.bounds

    def atlas(self) -> bytes:
        return self._map.file.atlas()

    def under(self, closures: Sequence[Closure]) -> "Roads":
        return self if tuple(closures) == self.closures else Roads(self._map, closures)

    def touches(self, closure: Closure) -> bool:
        return len(self._map.cuts((*self.closures, closure))[-1].link) > 0

    def off_map(self, place: Place) -> bool:
        with self._map.lock:
            near = self._map.layout(self._map.modes[0]).snapper.spot(place.xyz)[2] <= OFF_MAP_KM
        return not near and bool(self._map.spots(_column(place), self._map.modes[0])[1][0])

    def zones(self, mode: str) -> Zones | None:
        return self._map.zones(mode) if mode in self._map.modes else None

    def estimates_s(self, origins: Floats, targets: Floats, pace: Pace) -> Floats:
        km = rough_distances_km(origins, targets)
        if not (zones := self.zones(pace.mode)):
            return km * pace.s_per_km
        return km * np.maximum(zones.rates(origins, targets), np.float64(pace.s_per_km))

    def trips_to(self, target: Place, origins: Ends, within_s: float) -> Trips:
        return self._many(target, False, origins, within_s)

    def trips_from(self, origin: Place, targets: Ends, within_s: float) -> Trips:
        return self._many(origin, True, targets, within_s)

    def trip(self, origin: Place, target: Place, pace: Pace) -> Trip:
        key = (origin, target, pace)
        with self._map.lock:
            if key not in self._trips:
                self._trips[key] = self._one(origin, target, pace)
                if len(self._trips) > _KEPT_TRIPS:
                    self._trips.popitem(last=False)
            self._trips.move_to_end(key)
            return self._trips[key]

    def way(self, origin: Place, target: Place, pace: Pace) -> Way:
        trip, ends = self.trip(origin, target, pace), (origin, target)
        if trip.time_s == math.inf or trip.distance_km <= distance_km(*ends) + 1e-9:
            return StraightWay(ends, trip)
        with self._map.lock:
            spots, _ = self._map.spots(np.column_stack([origin.xyz, target.xyz]), pace.mode)
            network = self._network(pace.mode)
            stretches = network.stretches(_spot(spots, 0), _spot(spots, 1), trip.time_s + 1)
        off_road_s = (spots.off_km * _OFF_ROAD_S_PER_KM[pace.mode]).tolist()
        return RoadWay.along(self._map.links, ends, off_road_s, stretches, trip)

    def _network(self, mode: str) -> Network:
        if mode not in self._networks:
            self._networks[mode] = Network(self._map.layout(mode), *self._open_ends)
        return self._networks[mode]

    def _one(self, origin: Place, target: Place, pace: Pace) -> Trip:
        km = distance_km(origin, target)
        if km == 0 or pace.mode not in self._map.modes:
            return Trip(km * pace.s_per_km, km)
        network, snapper = self._network(pace.mode), self._map.layout(pace.mode).snapper
        start, end = snapper.spot(origin.xyz), snapper.spot(target.xyz)
        a, b, start_km, end_km = Spot(*start[:2]), Spot(*end[:2]), start[2], end[2]
        # `_by_road` has the rules for places that are off the map, or next door to each other.
        plain = max(start_km, end_km) <= OFF_MAP_KM and a.link != b.link and km > _NEXT_DOOR_KM
        if plain and (cost := network.known_cost(a, b)) is not None:
            road_s, road_km = plain_time_and_km(cost)
            road_s += (end_km + start_km) * _OFF_ROAD_S_PER_KM[pace.mode]
            return Trip(max(road_s, km * pace.s_per_km), max(road_km + (end_km + start_km), km))
        # A phone moves and its task stays, so the search from the target is the one to keep.
        inward_s, outward_s = network.searched_s(b, False), network.searched_s(a, True)
        outward = outward_s > inward_s
        place, other = (origin, _column(target)) if outward else (target, _column(origin))
        estimate_s = float(self.estimates_s(_column(origin), _column(target), pace)[0, 0])
        likely_s = 1.25 * estimate_s + _FIRST_TRY_S
        for within_s in sorted({max(inward_s, outward_s), likely_s, 3 * likely_s, math.inf} - {-1}):
            if plain and not outward and within_s > inward_s:
                network.search_way(a, b, within_s)
            found = self._by_road(place, outward, other, pace.mode, within_s)
            if found.time_s[0] < math.inf:
                break
        return Trip(max(float(found.time_s[0]), km * pace.s_per_km), float(found.distance_km[0]))

    def _many(self, place: Place, outward: bool, ends: Ends, within_s: float) -> Trips:
        km = distances_km(ends.xyz, place.xyz)
        time_s = km * ends.s_per_km
        for mode in self._map.modes:
            own = ((ends.mode_index == MODES.index(mode)) & (time_s <= within_s)).nonzero()[0]
            if len(own):
                with self._map.lock:
                    road_s, km[own] = self._by_road(
                        place, outward, ends.xyz[:, own], mode, within_s
                    )
                time_s[own] = np.maximum(time_s[own], road_s)
        time_s[time_s > within_s] = np.inf
        return Trips(time_s, km)

    def _by_road(
        self, place: Place, outward: bool, xyz: Floats, mode: str, within_s: float
    ) -> Trips:
        """Off the map, the straight line in no time: the phone's top speed is then the limit."""
        direct_km, rate = distances_km(xyz, place.xyz), _OFF_ROAD_S_PER_KM[mode]
        own, is_off = self._map.spots(_column(place), mode)
        if is_off[0]:
            return Trips(np.zeros(len(direct_km)), direct_km)
        spots, off = self._map.spots(xyz, mode)
        time_s, km = time_and_km(self._network(mode).costs(_spot(own, 0), outward, spots, within_s))
        off_km = own.off_km + spots.off_km
        time_s += off_km * rate
        km = np.maximum(km + off_km, direct_km)
        # Two places in one field need not go to its road and back.
        across = direct_km <= np.maximum(_NEXT_DOOR_KM, off_km * (spots.link == own.link))
        across &= direct_km * rate <= time_s
        time_s[across], km[across] = direct_km[across] * rate, direct_km[across]
        time_s[time_s > within_s] = np.inf
        time_s[off], km[off] = 0.0, direct_km[off]
        return Trips(time_s, km)


def _column(place: Place) -> Floats:
    return np.array(place.xyz)[:, None]


def _spot(spots: Spots, index: int) -> Spot:
    return Spot(int(spots.link[index]), float(spots.share[index]))
