"""Zones, and the trips between their centres: a table that looking ahead can afford."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from meek.travel.geo import EARTH_RADIUS_KM, Floats, Place, axes_at, distances_km
from meek.travel.roads.closing import open_ends
from meek.travel.roads.links import Ints
from meek.travel.roads.network import Layout, Network, Spot, time_and_km
from meek.travel.roads.snapping import OFF_MAP_KM, Spots
from meek.travel.zones import Zones

MOST_ZONES = {"car": 1000, "bike": 250, "foot": 250}
# A trip within a zone is taken to be like those to this many zones around it.
_NEIGHBOURS = 6
_CELL_KM, _MOST_CELLS = 0.06, 400


def zones_of(layout: Layout, most: int) -> Zones:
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
    frame, grid = _grid(layout, np.append(_zones(layout, middles, centres), len(centres)))
    rates = ratios[0][(ratios[0] > 0) & (ratios[0] < np.inf)]
    typical = np.array(np.median(rates) if len(rates) else 1.0, np.float64)
    return Zones(frame, grid, ratios[0], np.maximum(ratios[1], 1), typical)


def _grid(layout: Layout, zone_of_link: Ints) -> tuple[Floats, Ints]:
    """The last of `zone_of_link` is for the cells that are off the map, as the outermost are."""
    south, west, north, east = layout.links.bounds
    axes = axes_at(Place((south + north) / 2, (west + east) / 2))
    flat = axes[:2] @ layout.links.xyz
    low, high = flat.min(axis=1) - OFF_MAP_KM, flat.max(axis=1) + OFF_MAP_KM
    cells = min(_MOST_CELLS, round(np.sqrt(np.prod(high - low)) / _CELL_KM))
    cell_km = (high - low) / cells
    x, y = low[:, None] + cell_km[:, None] * (np.indices((cells, cells)).reshape(2, -1) + 0.5)
    up = np.sqrt(np.maximum(EARTH_RADIUS_KM**2 - x * x - y * y, 0.0))
    near = layout.snapper.links_near(axes.T @ [x, y, up] / EARTH_RADIUS_KM**2)
    grid = zone_of_link[np.pad(near.reshape(cells, cells), 1, constant_values=-1)]
    return np.column_stack([axes[:2] / cell_km[:, None], 1 - low / cell_km]), grid.astype(np.int16)


def _centres(middles: Floats, links: Ints, most: int) -> Ints:
    """Spread as the roads are, by a few rounds of k-means."""
    points = middles[:, links].T
    means = points[np.random.default_rng(0).permutation(len(links))[:most]]
    for _ in range(5):
        nearest = KDTree(means).query(points)[1]
        sizes = np.bincount(nearest)
        sums = np.column_stack([np.bincount(nearest, axis) for axis in points.T])
        means = sums[sizes > 0] / sizes[sizes > 0, None]
    centres: Ints = np.unique(links[KDTree(points).query(means)[1]])
    return centres


def _zones(layout: Layout, middles: Floats, centres: Ints) -> Ints:
    """For each link, the centre that is nearest by road, so that no zone spans a river."""
    graph, links = layout.graph, layout.links
    a, b = graph.arc[graph.before] // 2, graph.arc[graph.after] // 2
    a, b = np.divmod(np.unique(a.astype(np.int64) * len(links) + b), len(links))
    ends = a.astype(np.int32), b.astype(np.int32)
    meeting = csr_array((links.km[a] + links.km[b] + 1e-6, ends), shape=(len(links),) * 2)
    *_, source = dijkstra(meeting, False, centres, return_predecessors=True, min_only=True)
    as_the_crow_flies = KDTree(middles[:, centres].T).query(middles.T)[1]
    zones: Ints = np.where(source < 0, as_the_crow_flies, centres.searchsorted(source))
    return zones
