"""Quickest ways through one mode's graph, by SciPy's Dijkstra.

A *cost* is a time and a length in one whole number, with the time in the higher digits. So one
search gives both, the shorter of two equally quick ways wins, and sums are exact: a trip costs the
same whichever end it is searched from, and whatever was searched before.

A search spreads from one spot, either *outward* or, against the arcs, *inward*. It labels each
state with the cost up to the nearer end of its arc.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from meek.travel.geo import Floats
from meek.travel.roads.graph import Graph
from meek.travel.roads.links import Ints, Links
from meek.travel.roads.searches import Corridors, Searches
from meek.travel.roads.snapping import Snapper, Spots

_TICKS_PER_S, _UNITS_PER_KM, _TICK = 100, 10_000, 2.0**25
_KEPT_BYTES = 48 << 20
_SEEDS = 256


def cost_of(time_s: Any, km: Any = 0.0) -> Any:
    return np.rint(time_s * _TICKS_PER_S) * _TICK + np.rint(km * _UNITS_PER_KM)


def time_and_km(cost: Floats) -> tuple[Floats, Floats]:
    ticks = np.floor(cost / _TICK)
    units = np.subtract(cost, ticks * _TICK, out=cost.copy(), where=cost < np.inf)
    return ticks / _TICKS_PER_S, units / _UNITS_PER_KM


def plain_time_and_km(cost: float) -> tuple[float, float]:
    ticks, units = divmod(cost, _TICK) if cost < np.inf else (cost, cost)
    return ticks / _TICKS_PER_S, units / _UNITS_PER_KM


class Spot(NamedTuple):
    link: int
    share: float


class Stretch(NamedTuple):
    """A part of a way: along one link, from one share of it to another."""

    link: int
    begin: float
    end: float
    time_s: float


class _Turns:
    """The turns, sorted by the state that a search comes from. One more row stands for its spot."""

    def __init__(self, near: Ints, far: Ints, turn: Floats, states: int) -> None:
        order = np.argsort(near, kind="stable")
        self.near, self.turn = near[order], turn[order]
        self.far = np.append(far[order], np.full(_SEEDS, states)).astype(np.int32)
        rows = self.near.searchsorted(np.arange(states + 1))
        self.rows = np.append(rows, len(self.far)).astype(np.int32)


class Layout:
    """All that closures do not change."""

    def __init__(self, links: Links, graph: Graph) -> None:
        self.links, self.graph, self.states = links, graph, len(graph.arc)
        arcs, first = np.unique(graph.arc, return_index=True)
        self.state_of = np.full(2 * len(links), self.states + 1, np.int32)
        """For each arc. One that may not be used has a state that no search reaches."""
        self.state_of[arcs] = first
        self.copies = np.arange(len(arcs), self.states)
        self.time_s = np.zeros(2 * len(links))
        self.time_s[graph.arc] = graph.time_s
        self.cost = cost_of(self.time_s, links.km.repeat(2))
        two_way = np.maximum(self.state_of[::2], self.state_of[1::2]) < self.states
        self.snapper = Snapper(links, graph.joins, two_way)
        turn = cost_of(graph.turn_s)
        self.turns = {
            True: _Turns(graph.before, graph.after, turn, self.states),
            False: _Turns(graph.after, graph.before, turn, self.states),
        }

    def up_to(self, arc: Ints, share: Any) -> Floats:
        """The cost from an arc's beginning to a share of its link."""
        done = np.where(arc & 1, 1 - share, share)
        cost: Floats = cost_of(self.time_s[arc] * done, self.links.km[arc >> 1] * done)
        return cost


class Network:
    """A layout under one set of closures. It keeps its latest searches."""

    def __init__(
        self, layout: Layout, low: Floats, high: Floats, kept_bytes: int = _KEPT_BYTES
    ) -> None:
        self.layout, self._low, self._high = layout, low, high
        self._kept, self._corridors = Searches(kept_bytes), Corridors()

    def searched_s(self, spot: Spot, outward: bool) -> float:
        """How far a kept search from this spot went; below zero if there is none."""
        return self._kept.within_s((spot, outward))

    def costs(self, spot: Spot, outward: bool, others: Spots, within_s: float) -> Floats:
        """From the spot to the others, or from them to it. Beyond `within_s`, maybe infinite."""
        key = (spot, outward)
        if self.searched_s(spot, outward) < within_s:
            labels = self._merged(self._search(spot, outward, within_s), outward)
            self._kept.add(key, within_s, labels)
        arcs = 2 * others.link + np.array([[0], [1]])
        by_arc = self._kept.labels(key, self.layout.state_of[arcs])
        by_arc += self._part(arcs, others.share, outward)
        costs: Floats = by_arc.min(axis=0)
        if len(same := (others.link == spot.link).nonzero()[0]):
            shares = (spot.share, others.share[same])
            direct = self._direct(spot.link, *(shares if outward else shares[::-1]))
            costs[same] = np.minimum(costs[same], direct)
        # Past the limit, a quicker way may not have been looked at.
        costs[costs > cost_of(self._kept.within_s(key)) + _TICK] = np.inf
        return costs

    def known_cost(self, origin: Spot, target: Spot) -> float | None:
        """As `costs`, for spots on different links, if that takes no search. It is in plain floats,
        since each report of a phone on its way asks for it."""
        if labels := self._corridors.labels(target, origin.link):
            return self._onward(origin, labels)
        if (within_s := self.searched_s(target, False)) < 0:
            return None
        states = self.layout.state_of[2 * origin.link : 2 * origin.link + 2]
        cost = self._onward(origin, self._kept.labels((target, False), states).tolist())
        return cost if cost <= (within_s * _TICKS_PER_S - 1) * _TICK else None

    def search_way(self, origin: Spot, target: Spot, within_s: float) -> None:
        """Search inward from the target, and keep the roads along the way from the origin."""
        layout, arc_of = self.layout, self.layout.graph.arc
        labels, onward = self._search(target, False, within_s, return_predecessors=True)
        self._kept.add((target, False), within_s, labels)
        near = [np.zeros(0, np.int32)]
        for state in layout.state_of[2 * origin.link : 2 * origin.link + 2].tolist():
            while 0 <= state < layout.states:
                near += (t.far[t.rows[state] : t.rows[state + 1]] for t in layout.turns.values())
                state = onward[state]
        links = np.unique(arc_of[np.concatenate(near)] >> 1)
        states = layout.state_of[2 * links[:, None] + [0, 1]]
        # An arc that was not reached may only have lain beyond the search.
        certain = ((labels[states] < np.inf) | (states > layout.states)).all(axis=1)
        self._corridors.add(target, links[certain], labels[states[certain]])

    def _onward(self, origin: Spot, labels: list[float]) -> float:
        """The cost from a spot, given the labels of its link's two arcs."""
        layout, (link, share), best = self.layout, origin, np.inf
        km = layout.links.km.item(link)
        ways = ((share, share > self._high.item(link)), (1 - share, share < self._low.item(link)))
        for arc, label, (done, is_open) in zip((2 * link, 2 * link + 1), labels, ways, strict=True):
            if is_open:
                ticks = round(layout.time_s.item(arc) * done * _TICKS_PER_S)
                behind = ticks * _TICK + round(km * done * _UNITS_PER_KM)
                best = min(best, label + layout.cost.item(arc) - behind)
        return best

    def stretches(self, origin: Spot, target: Spot, within_s: float) -> list[Stretch]:
        """The quickest way, which must be known to take no longer than this."""
        layout, arc_of = self.layout, self.layout.graph.arc
        labels, previous = self._search(origin, True, within_s, return_predecessors=True)
        last = (arc_of >> 1 == target.link).nonzero()[0]
        costs = labels[last] + self._part(arc_of[last], target.share, True)
        direct = self._direct(*origin, target.share) if origin.link == target.link else np.inf
        time_s = float(time_and_km(np.array([min(direct, costs.min())]))[0][0])
        if direct <= costs.min():
            return [Stretch(*origin, target.share, time_s)]
        path = [last[costs.argmin()]]
        while previous[path[-1]] != layout.states:
            path.append(previous[path[-1]])
        path.reverse()
        seeds = zip(*self._seeds(origin, True), strict=True)
        first = min((seed, arc) for state, seed, arc in seeds if state == path[0])[1]
        arcs = [int(first), *arc_of[path].tolist()]
        spans = np.diff([0.0, *time_and_km(labels[path])[0], time_s]).tolist()
        way = [Stretch(a >> 1, a & 1, 1 - (a & 1), s) for a, s in zip(arcs, spans, strict=True)]
        way[0], way[-1] = way[0]._replace(begin=origin.share), way[-1]._replace(end=target.share)
        return way

    def _part(self, arc: Ints, share: Any, beginning: bool) -> Floats:
        """The cost of an arc before a share of its link, or after; infinite if that is closed."""
        link, cost = arc >> 1, self.layout.up_to(arc, share)
        is_open = np.where(
            (arc & 1) != beginning, share < self._low[link], share > self._high[link]
        )
        return np.where(is_open, cost if beginning else self.layout.cost[arc] - cost, np.inf)

    def _direct(self, link: int, begin: Any, end: Any) -> Floats:
        """Between shares of one link, without leaving it."""
        layout, arc = self.layout, 2 * link + np.asarray(end < begin)
        is_open = np.maximum(begin, end) < self._low[link]
        is_open |= np.minimum(begin, end) > self._high[link]
        is_open &= (layout.state_of[arc] < layout.states) | (begin == end)
        return np.where(is_open, layout.up_to(arc, end) - layout.up_to(arc, begin), np.inf)

    @cached_property
    def _matrices(self) -> dict[bool, Any]:
        layout, matrices = self.layout, {}
        cost = np.where(self._low.repeat(2) < np.inf, np.inf, layout.cost)[layout.graph.arc]
        for outward, turns in layout.turns.items():
            weights = np.append(cost[turns.near] + turns.turn, np.full(_SEEDS, np.inf))
            shape = (layout.states + 2,) * 2
            rows = np.append(turns.rows, turns.rows[-1])
            matrices[outward] = csr_array((weights, turns.far.copy(), rows), shape=shape)
        return matrices

    def _seeds(self, spot: Spot, outward: bool) -> tuple[list[int], list[float], list[int]]:
        """The states next to a spot's link, the cost up to each, and the arc that leads there."""
        layout, turns = self.layout, self.layout.turns[outward]
        arcs = np.array([2 * spot.link, 2 * spot.link + 1])
        found: tuple[list[int], list[float], list[int]] = ([], [], [])
        for arc, part in zip(arcs.tolist(), self._part(arcs, spot.share, not outward), strict=True):
            states = [layout.state_of[arc]] if layout.state_of[arc] < layout.states else []
            if not outward:
                states += layout.copies[layout.graph.arc[layout.copies] == arc].tolist()
            for state in states:
                row = slice(turns.rows[state], turns.rows[state + 1])
                found[0].extend(turns.far[row].tolist())
                found[1].extend((turns.turn[row] + part).tolist())
                found[2].extend([arc] * (row.stop - row.start))
        return found

    def _search(self, spot: Spot, outward: bool, within_s: float, **options: bool) -> Any:
        matrix, source = self._matrices[outward], self.layout.states
        states, costs, _ = self._seeds(spot, outward)
        unused = _SEEDS - len(states)
        matrix.indices[-_SEEDS:] = (states + [source] * unused)[:_SEEDS]
        matrix.data[-_SEEDS:] = (costs + [np.inf] * unused)[:_SEEDS]
        return dijkstra(matrix, indices=source, limit=cost_of(within_s) + _TICK, **options)

    def _merged(self, labels: Floats, outward: bool) -> Floats:
        """One may arrive on a copy of an arc, but sets out on the arc itself."""
        layout = self.layout
        if outward and len(copies := layout.copies):
            np.minimum.at(labels, layout.state_of[layout.graph.arc[copies]], labels[copies])
        return labels
