"""How long a trip must take, and where a phone is in the course of one."""

import math
from typing import NamedTuple

from meek.travel.geo import Place
from meek.travel.model import Pace, Travel

_EARTH_RADIUS_KM = 6371.0088

Point = tuple[float, float]
"""Latitude and longitude."""


class Need(NamedTuple):
    time_s: float
    """Infinite where there is no way."""
    distance_km: float
    by_road: bool = False


def haversine_km(a: Point, b: Point) -> float:
    lat_a, lon_a, lat_b, lon_b = map(math.radians, (*a, *b))
    h = math.sin((lat_b - lat_a) / 2) ** 2
    h += math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * math.atan2(math.sqrt(h), math.sqrt(max(0.0, 1 - h)))


def least_s(origin: Point, target: Point, pace: Pace) -> float:
    """On any map."""
    return haversine_km(origin, target) / pace.max_speed_kmh * 3600


class Ground(NamedTuple):
    roads: Travel | None = None

    @property
    def has_closures(self) -> bool:
        return bool(self.roads and self.roads.closures)

    def need(self, origin: Point, target: Point, pace: Pace) -> Need:
        straight = Need(least_s(origin, target, pace), haversine_km(origin, target))
        if self.roads is None:
            return straight
        trip = self.roads.trip(Place(*origin), Place(*target), pace)
        return Need(*trip, by_road=True) if trip.time_s > straight.time_s + 1e-3 else straight

    def place_after(self, origin: Point, target: Point, pace: Pace, elapsed_s: float) -> Point:
        if self.roads is not None:
            place = self.roads.way(Place(*origin), Place(*target), pace).place_after(elapsed_s)
            return place.lat, place.lon
        whole_s = least_s(origin, target, pace)
        if elapsed_s >= whole_s:
            return target
        return _along(origin, target, elapsed_s / whole_s) if elapsed_s > 0 else origin


def _along(a: Point, b: Point, share: float) -> Point:
    """That share of the way along the great circle, by its first bearing."""
    lat_a, lon_a, lat_b, lon_b = map(math.radians, (*a, *b))
    arc, east = share * haversine_km(a, b) / _EARTH_RADIUS_KM, lon_b - lon_a
    sin_a, cos_a = math.sin(lat_a), math.cos(lat_a)
    north = cos_a * math.sin(lat_b) - sin_a * math.cos(lat_b) * math.cos(east)
    bearing = math.atan2(math.sin(east) * math.cos(lat_b), north)
    rise = max(-1.0, min(1.0, sin_a * math.cos(arc) + cos_a * math.sin(arc) * math.cos(bearing)))
    turn = math.atan2(math.sin(bearing) * math.sin(arc) * cos_a, math.cos(arc) - sin_a * rise)
    return math.degrees(math.asin(rise)), (math.degrees(lon_a + turn) + 180) % 360 - 180
