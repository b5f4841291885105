"""Zones, and the trips between their centres: a table that looking ahead can afford."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from meek.travel.geo import Floats, distances_km
from meek.travel.roads.closing import open_ends
from meek.travel.roads.graph import ZoneTable
from meek.travel.roads.links import Ints
from meek.travel.roads.network import Layout, Network, Spot, time_and_km
from meek.travel.roads.snapping import Spots

MOST_ZONES = {"car": 1000, "bike": 250, "foot": 250}
# A trip within a zone is taken to be like those to this many zones around it.
_NEIGHBOURS = 6


def zone_table(layout: Layout, most: int) -> ZoneTable:
    links = layout.links
    middles = (links.xyz[:, links.first[:-1]] + links.xyz[:, links.first[1:] - 1]) / 2
    centres = _centres(middles, layout.graph.joins.nonzero()[0], most)
    spots = Spots(centres, np.full(len(centres), 0.5), np.zeros(len(centres)))
    xyz = np.column_stack([links.line(link, 0.5, 0.5)[0][:, 0] for link in centres])
    network = Network(layout, *open_ends(links, []), kept_bytes=0)
    costs = np.array([network.costs(Spot(link, 0.5), True, spots, np.inf) for link in centres])
    direct_km = distances_km(xyz[:, :, None], xyz[:, None])
    near = np.argsort(direct_km, axis=1)[:, 1 : _NEIGHBOURS + 1]
    # One more zone stands for every place off the map.
    ratios = np.zeros((2, len(centres) + 1, len(centres) + 1), np.float32)
    for ratio, values in zip(ratios[:, :-1, :-1], time_and_km(costs), strict=True):
        ratio[:] = values / np.maximum(direct_km, 0.01)
        if near.size:
            usual = np.median(np.take_along_axis(ratio, near, axis=1), axis=1)
            np.fill_diagonal(ratio, np.where(usual < np.inf, usual, 0.0))
    return ZoneTable(_zones(layout, middles, centres), ratios[0], np.maximum(ratios[1], 1))


def _centres(middles: Floats, links: Ints, most: int) -> Ints:
    """Spread as the roads are, by a few rounds of k-means."""
    points = middles[:, links].T
    means = points[np.random.default_rng(0).permutation(len(links))[:most]]
    for _ in range(5):
        nearest = KDTree(means).query(points)[1]
        sizes = np.bincount(nearest)
        sums = np.column_stack([np.bincount(nearest, axis) for axis in points.T])
        means = sums[sizes > 0] / sizes[sizes > 0, None]
    return np.unique(links[KDTree(points).query(means)[1]])


def _zones(layout: Layout, middles: Floats, centres: Ints) -> Ints:
    """For each link, the centre that is nearest by road, so that no zone spans a river."""
    graph, links = layout.graph, layout.links
    a, b = graph.arc[graph.before] // 2, graph.arc[graph.after] // 2
    a, b = np.divmod(np.unique(a.astype(np.int64) * len(links) + b), len(links))
    ends = a.astype(np.int32), b.astype(np.int32)
    meeting = csr_array((links.km[a] + links.km[b] + 1e-6, ends), shape=(len(links),) * 2)
    *_, source = dijkstra(meeting, False, centres, return_predecessors=True, min_only=True)
    as_the_crow_flies = KDTree(middles[:, centres].T).query(middles.T)[1]
    return np.where(source < 0, as_the_crow_flies, centres.searchsorted(source))
