"""Travel with no map: the great circle at top speed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from meek.protocol.messages import Closure
from meek.travel.geo import Floats, Place, distance_km, distances_km, rough_distances_km, toward
from meek.travel.model import Ends, Pace, Travel, Trip, Trips
from meek.travel.zones import Zones


@dataclass(frozen=True, slots=True)
class StraightWay:
    places: tuple[Place, Place]
    trip: Trip

    def place_after(self, elapsed_s: float) -> Place:
        if elapsed_s >= self.trip.time_s:
            return self.places[1]
        if elapsed_s <= 0 or self.trip.time_s == math.inf:  # nobody sets out with no way there
            return self.places[0]
        return toward(*self.places, self.trip.distance_km * elapsed_s / self.trip.time_s)


class StraightLine:
    path: Path | None = None
    identity: str | None = None
    closures: Sequence[Closure] = ()

    def under(self, closures: Sequence[Closure]) -> Travel:
        return self

    def trip(self, origin: Place, target: Place, pace: Pace) -> Trip:
        km = distance_km(origin, target)
        return Trip(km * pace.s_per_km, km)

    def way(self, origin: Place, target: Place, pace: Pace) -> StraightWay:
        return StraightWay((origin, target), self.trip(origin, target, pace))

    def trips_to(self, target: Place, origins: Ends, within_s: float) -> Trips:
        km = distances_km(origins.xyz, target.xyz)
        return Trips(km * origins.s_per_km, km)

    def trips_from(self, origin: Place, targets: Ends, within_s: float) -> Trips:
        return self.trips_to(origin, targets, within_s)

    def estimates_s(self, origins: Floats, targets: Floats, pace: Pace) -> Floats:
        return rough_distances_km(origins, targets) * pace.s_per_km

    def zones(self, mode: str) -> Zones | None:
        return None

    def touches(self, closure: Closure) -> bool:
        return False

    def off_map(self, place: Place) -> bool:
        return False


STRAIGHT_LINE: Travel = StraightLine()
