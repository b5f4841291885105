"""Reading an extract's roads, and cutting them into links: the stretches between junctions."""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import osmium
from osmium.filter import KeyFilter

from meek.protocol.errors import MeekError
from meek.protocol.fields import MODES
from meek.travel.geo import Floats
from meek.travel.roads.links import Box, Ints, Links
from meek.travel.roads.tags import HIGHWAYS, MOTORWAYS, Tags, delay_s, passage

MOST_WAYS = 500_000


class Restriction(NamedTuple):
    tags: Tags
    from_ways: list[int]
    via_node: int | None
    via_ways: list[int]
    to_ways: list[int]


@dataclass(frozen=True)
class Extract:
    links: Links
    node: Ints
    """For each point of the links, its id in the extract."""
    way: Ints
    """For each link, likewise."""
    passages: Floats
    """Shaped (links, modes, fields of a `Passage`)."""
    motorway: Any
    delay_s: Floats
    """Shaped (points, modes)."""
    restrictions: list[Restriction]

    @cached_property
    def tail(self) -> Ints:
        """For each arc, the point at which it begins."""
        first = self.links.first
        return np.column_stack([first[:-1], first[1:] - 1]).ravel()


def read_extract(path: Path, area: Box | None) -> Extract:
    refs, lats, lons, sizes, ways = array("q"), array("d"), array("d"), array("q"), array("q")
    passages, motorway = array("d"), array("b")
    for way, tags, points in _roads(path):
        runs = list(_runs(points, area))
        uses = [field for mode in MODES for field in passage(tags, mode)] if runs else []
        for run in runs if any(uses) else ():
            for ref, lat, lon in run:
                refs.append(ref)
                lats.append(lat)
                lons.append(lon)
            sizes.append(len(run))
            ways.append(way)
            passages.extend(uses)
            motorway.append(tags["highway"] in MOTORWAYS)
        if len(ways) > MOST_WAYS:
            raise MeekError(
                f"{path} has more than {MOST_WAYS:,} roads{' in that area' if area else ''}, "
                "which is too many for one region; cut it with --area SOUTH,WEST,NORTH,EAST"
            )
    if not ways:
        where = " inside --area, which is SOUTH,WEST,NORTH,EAST" if area else ""
        raise MeekError(f"{path} has no roads{where}")

    node, ends = np.array(refs), np.cumsum(sizes)
    ids, index, uses_of_node = np.unique(node, return_inverse=True, return_counts=True)
    delays = _delays(path, ids)[index]
    is_cut = (uses_of_node[index] > 1) | np.isinf(delays).any(axis=1)
    is_cut[ends - 1] = is_cut[ends - sizes] = True
    cuts = is_cut.nonzero()[0]
    within_way = ~np.isin(cuts[:-1], ends - 1)
    begins, counts = cuts[:-1][within_way], np.diff(cuts)[within_way] + 1
    first = np.append(0, counts.cumsum())
    point = np.arange(first[-1]) + np.repeat(begins - first[:-1], counts)
    run_of = np.searchsorted(ends, begins, side="right")
    return Extract(
        Links(np.array(lats)[point], np.array(lons)[point], first),
        node[point],
        np.array(ways)[run_of],
        np.array(passages).reshape(len(ways), len(MODES), -1)[run_of],
        np.array(motorway, np.bool_)[run_of],
        delays[point],
        list(_restrictions(path)),
    )


_Point = tuple[int, float, float]


def _objects(path: Path, kind: Any, *filters: Any) -> Any:
    found = osmium.FileProcessor(str(path), kind)
    for one in filters:
        found.with_filter(one)
    return found


def _roads(path: Path) -> Iterator[tuple[int, Tags, list[_Point | None]]]:
    """With None for a node that the extract lacks. Nodes are read first, wherever they stand."""
    locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
    locations.ignore_errors()
    with osmium.io.Reader(str(path), osmium.osm.NODE) as reader:
        osmium.apply(reader, locations)
    # An editor numbers new nodes below zero, and osmium keeps no place for those.
    drafts: dict[int, _Point] | None = None
    for way in _objects(path, osmium.osm.WAY, KeyFilter("highway"), locations):
        if way.tags["highway"] not in HIGHWAYS:
            continue
        points: list[_Point | None] = []
        for node in way.nodes:
            ref, at = node.ref, node.location
            if ref < 0 and drafts is None:
                nodes = (n for n in _objects(path, osmium.osm.NODE) if n.location.valid())
                drafts = {n.id: (n.id, n.lat, n.lon) for n in nodes if n.id < 0}
            points.append((ref, at.lat, at.lon) if at.valid() else (drafts or {}).get(ref))
        yield way.id, dict(way.tags), points


def _runs(points: list[_Point | None], area: Box | None) -> Iterator[list[_Point]]:
    """The unbroken parts of a way. A step that crosses the area's edge is kept."""
    south, west, north, east = area or (-90, -180, 90, 180)
    inside = [
        bool(p and south <= p[1] <= north and (p[2] - west) % 360 <= east - west) for p in points
    ]
    run: list[_Point] = []
    for index, point in enumerate([*points, None]):
        if point and any(inside[max(0, index - 1) : index + 2]):
            if not run or run[-1] != point:
                run.append(point)
        else:
            if len(run) > 1:
                yield run
            run = []


def _delays(path: Path, ids: Ints) -> Floats:
    delays = np.zeros((len(ids), len(MODES)))
    for node in _objects(path, osmium.osm.NODE, KeyFilter("barrier", "highway")):
        index = min(int(ids.searchsorted(node.id)), len(ids) - 1)
        if ids[index] == node.id:
            delays[index] = [delay_s(dict(node.tags), mode) for mode in MODES]
    return delays


def _restrictions(path: Path) -> Iterator[Restriction]:
    for relation in _objects(path, osmium.osm.RELATION, KeyFilter("type")):
        if relation.tags["type"].startswith("restriction"):
            members: dict[tuple[str, str], list[int]] = {}
            for member in relation.members:
                members.setdefault((member.role, member.type), []).append(member.ref)
            yield Restriction(
                dict(relation.tags),
                members.get(("from", "w"), []),
                next(iter(members.get(("via", "n"), [])), None),
                members.get(("via", "w"), []),
                members.get(("to", "w"), []),
            )
