"""Small maps, drawn in metres east and north of one point."""

import math
from xml.sax.saxutils import quoteattr

import pytest

from meek.protocol.messages import Closure
from meek.travel.geo import KM_PER_DEGREE, Place

ORIGIN = Place(47.61, -122.33)


def place(east_m, north_m):
    lon = ORIGIN.lon + east_m / 1000 / KM_PER_DEGREE / math.cos(math.radians(ORIGIN.lat))
    return Place(ORIGIN.lat + north_m / 1000 / KM_PER_DEGREE, lon)


def point(east_m, north_m):
    where = place(east_m, north_m)
    return {"lat": where.lat, "lon": where.lon}


def circle(east_m, north_m, radius_m=30.0, id="c"):
    return Closure(id=id, **point(east_m, north_m), radius_m=radius_m)


def _tags(tags):
    return "".join(f"<tag k={quoteattr(k)} v={quoteattr(v)}/>" for k, v in tags.items())


class Sketch:
    def __init__(self):
        self._nodes, self._ways, self._relations = {}, [], []

    def node(self, spot, tags=None):
        id, own = self._nodes.setdefault(spot, (len(self._nodes) + 1, {}))
        own.update(tags or {})
        return id

    def way(self, *spots, tags=None):
        refs = "".join(f'<nd ref="{self.node(spot)}"/>' for spot in spots)
        self._ways.append(refs + _tags({"highway": "residential", **(tags or {})}))
        return len(self._ways)

    def restriction(self, from_way, via, to_way, tags):
        """`via` is a spot, or a list of ways."""
        vias = (
            [("way", way) for way in via] if isinstance(via, list) else [("node", self.node(via))]
        )
        members = [("from", "way", from_way), *(("via", *v) for v in vias), ("to", "way", to_way)]
        text = "".join(f'<member role="{r}" type="{t}" ref="{id}"/>' for r, t, id in members)
        self._relations.append(text + _tags({"type": "restriction", **tags}))

    def xml(self):
        lines = [
            f'<node id="{id}" lat="{place(*spot).lat:.7f}" lon="{place(*spot).lon:.7f}">'
            f"{_tags(tags)}</node>"
            for spot, (id, tags) in self._nodes.items()
        ]
        for kind, items in (("way", self._ways), ("relation", self._relations)):
            lines += [f'<{kind} id="{n}">{text}</{kind}>' for n, text in enumerate(items, 1)]
        return "\n".join(['<?xml version="1.0"?>', '<osm version="0.6">', *lines, "</osm>"])

    def roads(self, folder, **options):
        pytest.importorskip("osmium", reason="the roads extra is not installed")
        from meek.travel.roads import load_roads
        from meek.travel.roads.building import build_map

        (folder / "sketch.osm").write_text(self.xml())
        build_map(folder / "sketch.osm", folder / "sketch.map", **options)
        return load_roads(folder / "sketch.map")


def river():
    """Two banks 400 m apart, with a bridge at (0, 200) and another 3 km east. 40 km/h is driven."""
    sketch, tags = Sketch(), {"maxspeed": "50"}
    for north in (0, 400):
        sketch.way((-4000, north), (0, north), (3000, north), (4000, north), tags=tags)
    for east in (0, 3000):
        sketch.way((east, 0), (east, 400), tags=tags)
    return sketch
