"""Which parts of which links lie in closed areas."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from meek.protocol.messages import Closure
from meek.travel.geo import Floats, Place, axes_at
from meek.travel.roads.links import Ints, Links


class Cuts(NamedTuple):
    """Stretches of road that are closed, each from one share of a link to a greater."""

    link: Ints
    low: Floats
    high: Floats


def open_ends(links: Links, cuts: Sequence[Cuts]) -> tuple[Floats, Floats]:
    """For each link, its first closed share and its last: infinity and its negative if open."""
    low, high = np.full(len(links), np.inf), np.full(len(links), -np.inf)
    for cut in cuts:
        np.minimum.at(low, cut.link, cut.low)
        np.maximum.at(high, cut.link, cut.high)
    return low, high


def cuts_of(links: Links, closure: Closure) -> Cuts:
    if closure.polygon:
        corners = [Place(corner.lat, corner.lon) for corner in closure.polygon]
        axes = axes_at(corners[0])
        outline = shapely.Polygon((axes @ np.array([corner.xyz for corner in corners]).T).T[:, :2])
        # Corners that were given out of order still close what they enclose.
        area = shapely.make_valid(outline)
    else:
        assert closure.lat is not None and closure.lon is not None and closure.radius_m
        axes = axes_at(Place(closure.lat, closure.lon))
        area = shapely.Point(0, 0).buffer(closure.radius_m / 1000, quad_segs=32)
    x, y, up = np.einsum("ij,jn->in", axes, links.xyz)
    west, south, east, north = area.bounds
    step = links.steps[up[links.steps] > 0]
    for axis, least, most in ((x, west, east), (y, south, north)):
        a, b = axis[step], axis[step + 1]
        step = step[(np.maximum(a, b) >= least) & (np.minimum(a, b) <= most)]
    ends = np.stack([x, y], axis=1)[np.stack([step, step + 1], axis=1)]
    lines = shapely.linestrings(ends)
    shapely.prepare(area)
    hit = shapely.intersects(area, lines)
    step, lines, ends = step[hit], lines[hit], ends[hit]
    low, high = np.zeros(len(step)), np.ones(len(step))
    edge = (~shapely.covers(area, lines)).nonzero()[0]
    points, of = shapely.get_coordinates(shapely.intersection(lines[edge], area), return_index=True)
    of = edge[of]
    span = np.maximum(np.linalg.norm(ends[of, 1] - ends[of, 0], axis=1), 1e-12)
    part = np.linalg.norm(points - ends[of, 0], axis=1) / span
    low[of], high[of] = 1.0, 0.0
    np.minimum.at(low, of, part)
    np.maximum.at(high, of, part)
    return Cuts(links.link_of[step], links.share_at(step, low), links.share_at(step, high))
