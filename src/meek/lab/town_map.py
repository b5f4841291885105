"""Streets for the generated town: a grid, with a river that three bridges cross."""

import math
import tempfile
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from meek.lab.town import CENTRE
from meek.protocol.errors import require_extra
from meek.protocol.messages import Closure
from meek.travel.geo import KM_PER_DEGREE, Place

_TREES = "Alder Ash Aspen Beech Birch Cedar Cherry Elm Fir Hazel Holly Larch Lime Maple Oak Pine"
_ROADS = ("Street", "Road", "Lane", "Way")
_MAIN_EVERY = 4
# In blocks: the river's half-width, and how far it swings from the middle of its row.
_BANK, _MEANDER = 0.16, 0.2

Spot = tuple[float, float]
"""Blocks east and north of the centre."""
Way = tuple[list[Spot], dict[str, str]]


class TownMap:
    """`blocks` is how far the streets reach in each direction."""

    def __init__(self, centre: Place = CENTRE, blocks: int = 18, block_km: float = 0.4) -> None:
        self._centre, self._blocks, self._block_km = centre, blocks, block_km
        aside = _MAIN_EVERY * max(1, blocks // (2 * _MAIN_EVERY))
        self._bridges = {-aside: "West Bridge", 0: "Town Bridge", aside: "East Bridge"}

    @property
    def bridge(self) -> Closure:
        """The middle one, closed."""
        middle, radius_m = self._place((0, 0.5)), 300 * self._block_km
        return Closure(
            id="town-bridge", lat=middle.lat, lon=middle.lon, radius_m=radius_m, note="Flooded"
        )

    def build(self, out: Path) -> None:
        """Write the map file, by way of an extract."""
        require_extra("roads", "osmium", "scipy", "shapely", purpose="the town's streets")
        from meek.travel.roads.building import build_map

        with tempfile.TemporaryDirectory() as folder:
            self._write(extract := Path(folder, "town.osm"))
            build_map(extract, out, credit=None)

    def _write(self, path: Path) -> None:
        root = ElementTree.Element("osm", version="0.6")
        ids: dict[Spot, str] = {}

        def add(kind: str, id: str, tags: dict[str, str], **more: str) -> ElementTree.Element:
            element = ElementTree.SubElement(root, kind, {"id": id, **more})
            for key, value in tags.items():
                ElementTree.SubElement(element, "tag", k=key, v=value)
            return element

        ways = [*self._streets(), *self._scenery()]
        nodes: dict[Spot, dict[str, str]] = {spot: {} for spots, _ in ways for spot in spots}
        nodes.update(self._houses())
        for spot, tags in nodes.items():
            ids[spot], place = str(len(ids) + 1), self._place(spot)
            add("node", ids[spot], tags, lat=f"{place.lat:.7f}", lon=f"{place.lon:.7f}")
        for number, (spots, tags) in enumerate(ways, 1):
            way = add("way", str(number), tags)
            for spot in spots:
                ElementTree.SubElement(way, "nd", ref=ids[spot])
        ElementTree.ElementTree(root).write(path, "utf-8", xml_declaration=True)

    def _streets(self) -> Iterator[Way]:
        lines = range(-self._blocks, self._blocks + 1)
        for line in lines:
            main = line % _MAIN_EVERY == 0
            kind = {"highway": "secondary" if main else "residential"}
            kind["maxspeed"] = "60" if main else "40"
            yield [(x, line) for x in lines], {**kind, "name": self._street(line)}
            avenue = {**kind, "name": f"{_ordinal(line + self._blocks + 1)} Avenue"}
            yield [(line, y) for y in lines if y <= 0], avenue
            yield [(line, y) for y in lines if y > 0], avenue
            if name := self._bridges.get(line):
                yield [(line, 0), (line, 1)], {**kind, "name": name, "bridge": "yes"}

    def _scenery(self) -> Iterator[Way]:
        along = [x / 4 for x in range(-4 * self._blocks - 4, 4 * self._blocks + 5)]
        middle = [(x, 0.5 + _MEANDER * math.sin(x * math.pi / _MAIN_EVERY)) for x in along]
        banks = [(x, y - _BANK) for x, y in middle] + [(x, y + _BANK) for x, y in reversed(middle)]
        yield [*banks, banks[0]], {"natural": "water", "water": "river"}
        for x, y, name in ((-3, 2, "North Park"), (2, -3, "South Park")):
            corners = [(0.05, 0.05), (0.95, 0.05), (0.95, 0.95), (0.05, 0.95), (0.05, 0.05)]
            yield [(x + a, y + b) for a, b in corners], {"leisure": "park", "name": name}

    def _houses(self) -> Iterator[tuple[Spot, dict[str, str]]]:
        for y in range(-self._blocks, self._blocks + 1):
            for x in range(-self._blocks, self._blocks):
                number = str(10 * (x + self._blocks + 1))
                yield (
                    (x + 0.5, y + 0.04),
                    {"addr:housenumber": number, "addr:street": self._street(y)},
                )

    def _street(self, line: int) -> str:
        trees = _TREES.split()
        round_, tree = divmod(line + self._blocks, len(trees))
        return f"{trees[tree]} {_ROADS[round_ % len(_ROADS)]}"

    def _place(self, spot: Spot) -> Place:
        east, north = (blocks * self._block_km / KM_PER_DEGREE for blocks in spot)
        lon = self._centre.lon + east / max(math.cos(math.radians(self._centre.lat)), 0.01)
        return Place(min(90.0, max(-90.0, self._centre.lat + north)), (lon + 180) % 360 - 180)


def _ordinal(number: int) -> str:
    ending = {1: "st", 2: "nd", 3: "rd"}.get(number % 10 if number % 100 // 10 != 1 else 0, "th")
    return f"{number}{ending}"
