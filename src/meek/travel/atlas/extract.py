"""The things in an OpenStreetMap extract that have a name or a shape worth drawing."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import osmium

from meek.travel.atlas.spelling import shortened
from meek.travel.geo import Floats

Box = tuple[float, float, float, float]
"""South, west, north and east. Across the antimeridian, east is above 180."""

_ROADS = {
    **dict.fromkeys(("motorway", "trunk"), "highway"),
    **dict.fromkeys(("primary", "secondary", "tertiary"), "avenue"),
    **dict.fromkeys(("residential", "unclassified", "living_street", "road"), "street"),
    **dict.fromkeys(("service", "track", "pedestrian"), "service"),
    **dict.fromkeys(("path", "footway", "cycleway", "bridleway", "steps"), "path"),
}
_SURFACES: dict[str, dict[str, tuple[str, ...]]] = {
    "water": {"natural": ("water",), "waterway": ("riverbank",), "landuse": ("reservoir",)},
    "park": {
        "leisure": ("park", "golf_course"),
        "landuse": ("forest", "cemetery", "recreation_ground"),
        "natural": ("wood",),
    },
}
_KEYS = ("name", "addr:housenumber", "highway", "waterway", "natural", "leisure", "landuse")
_OTHER_NAMES = ("alt_name", "short_name", "loc_name", "official_name", "name:en", "ref")
# Their names belong to something long or vast, which no one point stands for.
_NOT_A_SPOT = ("boundary", "route", "waterway", "power")


class Line(NamedTuple):
    kind: str
    name: str | None
    also: str
    """Its other names."""
    nodes: list[int]
    points: Floats
    """Each row is a latitude and a longitude."""


class Spot(NamedTuple):
    lat: float
    lon: float
    name: str | None
    also: str
    number: str | None
    street: str | None
    town: str | None
    is_town: bool


@dataclass(slots=True)
class Features:
    lines: list[Line] = field(default_factory=list)
    surfaces: dict[str, list[list[Floats]]] = field(default_factory=lambda: defaultdict(list))
    """By kind. Each is its outer ring, and then its holes."""
    spots: list[Spot] = field(default_factory=list)


def read_features(extract: Path, area: Box | None) -> Features:
    """Whatever touches the area is kept whole."""
    found = Features()
    objects = osmium.FileProcessor(str(extract)).with_areas(osmium.filter.KeyFilter(*_KEYS))
    one: Any
    for one in objects.with_filter(osmium.filter.KeyFilter(*_KEYS)):
        if one.is_node() and one.location.valid():
            _add_spot(found, one.tags, np.array([[one.lat, one.lon]]), area)
        elif one.is_way():
            _add_line(found, one, area)
        elif one.is_area():
            _add_surface(found, one, area)
    return found


def _points(nodes: Any) -> Floats:
    return np.array([(node.lat, node.lon) for node in nodes]).reshape(-1, 2)


def _touches(points: Floats, area: Box | None) -> bool:
    if area is None:
        return len(points) > 0
    south, west, north, east = area
    lat, lon = points.T
    return bool(((lat >= south) & (lat <= north) & ((lon - west) % 360 <= east - west)).any())


def _also(tags: Any) -> str:
    return " ".join(tags[key] for key in _OTHER_NAMES if key in tags)


def _add_line(found: Features, way: Any, area: Box | None) -> None:
    tags = way.tags
    kind = _ROADS.get(highway := tags.get("highway", "")) or ("_link" in highway and "street")
    if tags.get("waterway") in ("river", "canal") or tags.get("natural") == "coastline":
        kind = "river"
    # A pavement only doubles its street.
    if not kind or tags.get("footway") in ("sidewalk", "crossing"):
        return
    nodes = [node for node in way.nodes if node.location.valid()]
    if len(nodes) > 1 and _touches(points := _points(nodes), area):
        name = None if kind == "river" else tags.get("name") or tags.get("ref")
        name = name and shortened(name)
        found.lines.append(Line(kind, name, _also(tags), [node.ref for node in nodes], points))


def _add_surface(found: Features, surface: Any, area: Box | None) -> None:
    tags = surface.tags
    outers = [(ring, _points(ring)) for ring in surface.outer_rings()]
    for kind, wanted in _SURFACES.items():
        if any(tags.get(key) in values for key, values in wanted.items()):
            found.surfaces[kind] += (
                [points, *map(_points, surface.inner_rings(ring))]
                for ring, points in outers
                if _touches(points, area)
            )
    if outers and "highway" not in tags:
        _add_spot(found, tags, max((points for _, points in outers), key=len), area)


def _add_spot(found: Features, tags: Any, points: Floats, area: Box | None) -> None:
    street = tags.get("addr:street") or tags.get("addr:place")
    number = street and tags.get("addr:housenumber")
    name = None if any(key in tags for key in _NOT_A_SPOT) else tags.get("name")
    if (name or number) and _touches(points, area):
        lat, lon = (points.min(axis=0) + points.max(axis=0)) / 2
        is_town = len(points) == 1 and tags.get("place") in ("city", "town", "village")
        address = number, street and shortened(street), tags.get("addr:city")
        found.spots.append(Spot(float(lat), float(lon), name, _also(tags), *address, is_town))
