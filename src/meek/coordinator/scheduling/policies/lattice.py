"""The places of Meek's hypothetical task."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from meek.coordinator.scheduling.gaps import Bools
from meek.protocol.errors import MeekError
from meek.travel.geo import KM_PER_DEGREE, Floats, Place, degrees, distances_km

TILE_SIDE = 4
MAX_POINTS = 1_000_000
# Added to every bound, so that rounding never prunes a winner.
_MARGIN_KM = 1e-3
_MIN_SIDE_KM = 1.0
# A place this many median distances from the middle is taken for a mistake.
_OUTLIER = 10.0
_NEVER_OUTLIER_KM = 50.0


@dataclass(frozen=True, slots=True)
class Area:
    """A box in degrees. One that crosses the antimeridian has `east` above 180."""

    south: float
    west: float
    north: float
    east: float

    @classmethod
    def around(cls, xyz: Floats) -> "Area":
        """The box around some places, less any that lie far from the rest."""
        x, y, z = medians(xyz)
        middle = Place(*map(float, degrees(np.array([x, y, z]))))
        km = distances_km(xyz, middle.xyz)
        if km.max() > _NEVER_OUTLIER_KM:
            xyz = xyz[:, km <= max(_OUTLIER * float(medians(km)), _NEVER_OUTLIER_KM)]
        lat, lon = degrees(xyz)
        lon = (lon - middle.lon + 180) % 360 - 180 + middle.lon
        least = _MIN_SIDE_KM / KM_PER_DEGREE
        south, north = _widened(float(lat.min()), float(lat.max()), least)
        west, east = _widened(float(lon.min()), float(lon.max()), least)
        return cls(max(south, -90.0), west, min(north, 90.0), east)


GLOBE = Area(-90.0, -180.0, 90.0, 180.0)


def medians(values: Floats) -> Floats:
    """Along the last axis. On arrays this small, `np.median` takes several times as long."""
    ordered, count = np.sort(values), values.shape[-1]
    middle: Floats = (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2
    return middle


def _widened(low: float, high: float, least: float) -> tuple[float, float]:
    extra = max(0.0, least - (high - low)) / 2
    return low - extra, high + extra


@dataclass(frozen=True, slots=True)
class Lattice:
    """Evenly spaced points, corners included, grouped in square tiles."""

    points: Floats
    """Shaped (3, tiles, points of a tile). Tiles at the edge repeat points to fill up."""
    counted: Bools
    """Shaped (tiles, points of a tile): false for those repeats."""
    centres: Floats
    offset_km: Floats
    """Shaped as `counted`: from each point to the centre of its tile."""
    radius_km: Floats
    """For each tile, a distance from its centre that none of its points exceeds."""
    diagonal_km: float


@lru_cache(maxsize=4)
def lattice_over(area: Area, points: int, step_deg: float | None = None) -> Lattice:
    """About `points` points in near-square cells, or else one every `step_deg` degrees."""
    height, width = area.north - area.south, area.east - area.west
    if step_deg is not None:
        rows, columns = round(height / step_deg) + 1, round(width / step_deg) + 1
    else:
        ground_width = width * max(math.cos(math.radians(area.south + height / 2)), 0.01)
        rows = min(points, max(1, round(math.sqrt(points * height / ground_width))))
        columns = max(1, round(points / rows))
    if rows * columns > MAX_POINTS:
        raise MeekError(f"Meek's lattice would have {rows * columns:,} points; {MAX_POINTS:,} fit")
    lat, real_lat = _axis(area.south, area.north, rows)
    lon, real_lon = _axis(area.west, area.east, columns)
    shape = (len(lat) * len(lon), TILE_SIDE**2)
    xyz = _crossings(lat[:, None, :, None], lon[:, None, :]).reshape(3, *shape)
    counted = (real_lat[:, None, :, None] & real_lon[None, :, None, :]).reshape(shape)
    mid_lat, mid_lon = lat.sum(axis=1) / TILE_SIDE, lon.sum(axis=1) / TILE_SIDE
    centres = _crossings(mid_lat[:, None], mid_lon).reshape(3, -1)
    offset_km = distances_km(xyz, centres[:, :, None])
    radius_km = offset_km.max(axis=1) + _MARGIN_KM
    # Corner to corner, unless the area wraps so far round that some point is farther.
    corner = Place(area.south, area.west).xyz
    far = np.column_stack([xyz.reshape(3, -1), Place(area.north, area.east).xyz])
    diagonal_km = float(distances_km(far, corner).max())
    return Lattice(xyz, counted, centres, offset_km, radius_km, diagonal_km)


def _crossings(lat: Floats, lon: Floats) -> Floats:
    """`vectors` for latitudes broadcast against longitudes, with one sine for each."""
    phi, lam = np.radians(lat), np.radians(lon)
    x, y = np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam)
    return np.array([x, y, np.sin(phi) + np.zeros(lam.shape)])


def _axis(low: float, high: float, count: int) -> tuple[Floats, Bools]:
    index = np.arange(-(-count // TILE_SIDE) * TILE_SIDE).reshape(-1, TILE_SIDE)
    if count == 1:
        return np.full(index.shape, (low + high) / 2), index < count
    values = index * ((high - low) / (count - 1)) + low
    return np.where(index < count - 1, values, high), index < count
