"""Places on the globe, and the great circle between them.

Places carry a unit vector, so the antimeridian and the poles need no special case. Arrays of
places have x, y and z along their first axis.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

EARTH_RADIUS_KM = 6371.0088
KM_PER_DEGREE = EARTH_RADIUS_KM * math.pi / 180

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Vector = tuple[float, float, float]


@dataclass(frozen=True, slots=True)
class Place:
    lat: float
    lon: float
    xyz: Vector = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        lat, lon = math.radians(self.lat), math.radians(self.lon)
        across = math.cos(lat)
        xyz = (across * math.cos(lon), across * math.sin(lon), math.sin(lat))
        object.__setattr__(self, "xyz", xyz)


def distance_km(a: Place, b: Place) -> float:
    return 2 * EARTH_RADIUS_KM * math.asin(min(1.0, math.dist(a.xyz, b.xyz) / 2))


def travel_s(a: Place, b: Place, speed_kmh: float) -> float:
    return distance_km(a, b) * 3600 / speed_kmh


def vectors(lat: ArrayLike, lon: ArrayLike) -> Floats:
    phi, lam = np.radians(lat), np.radians(lon)
    return np.array([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])


def degrees(xyz: Floats) -> tuple[Floats, Floats]:
    """Latitudes and longitudes of an array of places."""
    x, y, z = xyz
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def distances_km(a: Floats, b: Floats | Vector) -> Floats:
    """Distances between arrays of places, broadcast over every axis but the first."""
    total: Any = a[0] - b[0]
    total *= total
    for axis in (1, 2):
        side = a[axis] - b[axis]
        side *= side
        total += side
    np.sqrt(total, out=total)
    total *= 0.5
    np.minimum(total, 1.0, out=total)
    np.arcsin(total, out=total)
    total *= 2 * EARTH_RADIUS_KM
    result: Floats = total
    return result


def rough_distances_km(a: Floats, b: Floats) -> Floats:
    """From each of `a` (rows) to each of `b` (columns), quickly, and right to half a metre."""
    # Not a matrix product, whose threads would cost more than they save.
    km: Floats = np.einsum("ia,ib->ab", a, b)
    np.clip(km, -1.0, 1.0, out=km)
    np.arccos(km, out=km)
    km *= EARTH_RADIUS_KM
    return km


def axes_at(centre: Place) -> Floats:
    """Rows that turn places into km east and north of this one, and up from the globe's middle."""
    lon = math.radians(centre.lon)
    east = np.array([-math.sin(lon), math.cos(lon), 0.0])
    axes: Floats = np.array([east, np.cross(centre.xyz, east), centre.xyz]) * EARTH_RADIUS_KM
    return axes


def toward(a: Place, b: Place, km: float) -> Place:
    """Where one stands after `km` on the way from `a` to `b`, stopping at `b`."""
    if km <= 0:
        return a
    if km >= distance_km(a, b):
        return b
    start, goal = np.array(a.xyz), np.array(b.xyz)
    heading = goal - start * (start @ goal)
    if np.linalg.norm(heading) < 1e-15:  # antipodes: every way is as short
        heading = np.cross(start, np.eye(3)[np.argmin(np.abs(start))])
    angle = km / EARTH_RADIUS_KM
    lat, lon = degrees(
        start * math.cos(angle) + heading / np.linalg.norm(heading) * math.sin(angle)
    )
    return Place(float(lat), float(lon))
