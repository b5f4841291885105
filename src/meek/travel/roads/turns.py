"""From links to one mode's graph, whose edges are the turns that it may take.

A restriction that leads through whole ways depends on where one came from. So the arcs along it are
copied, and only those who came that way travel on the copies.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from meek.protocol.fields import MODES
from meek.travel.geo import Floats
from meek.travel.roads.extract import Extract, Restriction
from meek.travel.roads.graph import Graph
from meek.travel.roads.links import Bools, Ints
from meek.travel.roads.tags import restriction

_SHARPEST_TURN_S = {"car": 7.5, "bike": 4.0, "foot": 0.0}
_TURNING_ROUND_S = {"car": 20.0, "bike": 5.0, "foot": 0.0}
# It keeps through traffic out of streets that are for access only.
_ENTERING_LOCAL_S = 60.0
# A network apart from the largest is an island if it has this much road, and else a stray piece.
_ISLAND_KM = 20.0

Arcs = tuple[int, ...]


def graph_of(extract: Extract, mode: str) -> tuple[Graph, int]:
    """With the number of turn restrictions that it obeys."""
    links, column = extract.links, MODES.index(mode)
    kmh = extract.passages[:, column, :2].ravel()
    arcs = (kmh > 0).nonzero()[0]
    inner_s = extract.delay_s[:, column].copy()
    inner_s[extract.tail] = 0.0
    time_s = links.km[arcs // 2] * 3600 / kmh[arcs]
    time_s += np.add.reduceat(inner_s, links.first[:-1])[arcs // 2]

    before, after, turn_s = _turns(extract, arcs, mode)
    rules = _Rules(extract, arcs, mode)
    copied, before, after, turn = rules.applied(before, after)
    arcs, time_s = np.append(arcs, arcs[copied]), np.append(time_s, time_s[copied])
    joins = _connected(arcs, before, after, links.km) & ~extract.motorway
    return Graph(arcs, time_s, before, after, turn_s[turn], joins), rules.count


def _turns(extract: Extract, arcs: Ints, mode: str) -> tuple[Ints, Ints, Floats]:
    """Each pair of arcs that meet, as indices into `arcs` in order of the first, and its cost."""
    column, tail, head = MODES.index(mode), extract.tail[arcs], extract.tail[arcs ^ 1]
    order = np.argsort(extract.node[tail], kind="stable")
    leaving = extract.node[tail][order]
    low, high = (leaving.searchsorted(extract.node[head], side) for side in ("left", "right"))
    before = np.repeat(np.arange(len(arcs)), high - low)
    after = order[np.arange(len(before)) + np.repeat(high - (high - low).cumsum(), high - low)]

    used = np.unique(arcs // 2)
    ends = np.sort(extract.node[extract.tail.reshape(-1, 2)[used]], axis=None)
    roads = ends.searchsorted(extract.node[head], "right") - ends.searchsorted(extract.node[head])
    at_junction, back = roads[before] > 2, arcs[before] ^ 1 == arcs[after]
    cosine = -(_heading(extract, arcs ^ 1)[:, before] * _heading(extract, arcs)[:, after]).sum(0)
    angle = np.arccos(np.clip(cosine, -1, 1))
    # Next to nothing straight on, and most of the full cost from a right angle upward.
    turn_s = at_junction * _SHARPEST_TURN_S[mode] / (1 + np.exp(-4 * (angle - 1.4)))
    turn_s += np.where(back, _TURNING_ROUND_S[mode], extract.delay_s[head[before], column])
    local = extract.passages[arcs // 2, column, 2] > 0
    turn_s += _ENTERING_LOCAL_S * (local[after] & ~local[before])
    allowed = np.isfinite(turn_s)
    goes_on = np.bincount(before[allowed & ~back], minlength=len(arcs)) > 0
    allowed &= ~back | at_junction | ~goes_on[before]
    return before[allowed], after[allowed], turn_s[allowed]


def _heading(extract: Extract, arcs: Ints) -> Floats:
    """Unit vectors, as each arc sets out."""
    xyz, tail = extract.links.xyz, extract.tail[arcs]
    step = xyz[:, tail + 1 - 2 * (arcs % 2)] - xyz[:, tail]
    heading: Floats = step / np.maximum(np.linalg.norm(step, axis=0), 1e-15)
    return heading


class _Rules:
    """Turn restrictions, each as the arcs that lead up to it and those that it then names."""

    def __init__(self, extract: Extract, arcs: Ints, mode: str) -> None:
        self._size, self.count = len(arcs), 0
        self._tail = extract.node[extract.tail[arcs]]
        self._head = extract.node[extract.tail[arcs ^ 1]]
        self._back = arcs ^ 1
        self._arcs = arcs
        self._by_way = np.argsort(extract.way[arcs // 2], kind="stable")
        self._ways = extract.way[arcs // 2][self._by_way]
        self._named: dict[str, dict[Arcs, set[int]]] = {
            "no": defaultdict(set),
            "only": defaultdict(set),
        }
        for rule in extract.restrictions:
            if kind := restriction(rule.tags, mode):
                paths = list(self._paths(rule))
                self.count += bool(paths)
                for path in paths:
                    self._named[kind][path[:-1]].add(path[-1])

    def applied(self, before: Ints, after: Ints) -> tuple[Ints, Ints, Ints, Ints]:
        """What each copy is a copy of; and the turns, each with the index of its original."""
        leads = [*self._named["no"], *self._named["only"]]
        histories = sorted({lead[:n] for lead in leads for n in range(2, len(lead) + 1)})
        state = {history: self._size + n for n, history in enumerate(histories)}
        starts = sorted({lead[:1] for lead in leads})
        turns = []
        for history in [*starts, *histories]:
            recent = [history[n:] for n in range(len(history))]
            for turn in range(*before.searchsorted([history[-1], history[-1] + 1])):
                onto = int(after[turn])
                if all(self._allows(lead, onto) for lead in recent):
                    longer = ((*lead, onto) for lead in recent)
                    reached = next((state[path] for path in longer if path in state), onto)
                    turns.append((state.get(history, history[0]), reached, turn))
        free = (~np.isin(before, [start[0] for start in starts])).nonzero()[0]
        ruled = np.array(turns, np.intp).reshape(-1, 3).T
        before, after, original = np.hstack([[before[free], after[free], free], ruled])
        return np.array([history[-1] for history in histories], np.intp), before, after, original

    def _allows(self, lead: Arcs, onto: int) -> bool:
        only = self._named["only"].get(lead)
        return onto not in self._named["no"].get(lead, ()) and (only is None or onto in only)

    def _of(self, ways: list[int]) -> list[int]:
        spans = (slice(*self._ways.searchsorted([way, way + 1])) for way in ways)
        return [arc for span in spans for arc in self._by_way[span].tolist()]

    def _paths(self, rule: Restriction) -> Iterator[Arcs]:
        via, onto = self._of(rule.via_ways), self._of(rule.to_ways)
        paths: list[Arcs] = [(arc,) for arc in self._of(rule.from_ways)]
        if not rule.via_ways:
            # On a way that runs through the node, a rule from it to itself means turning round.
            same = rule.from_ways == rule.to_ways
            u_turn = any(value.endswith("u_turn") for value in rule.tags.values())
            for (arc,) in paths:
                for to in onto:
                    back = self._arcs[to] == self._back[arc]
                    meet = self._head[arc] == rule.via_node == self._tail[to]
                    if meet and (not same or back == u_turn):
                        yield arc, to
            return
        while paths:
            path = paths.pop()
            node, links = self._head[path[-1]], {self._arcs[arc] // 2 for arc in path}
            paths += [
                (*path, arc)
                for arc in via
                if self._tail[arc] == node and self._arcs[arc] // 2 not in links
            ]
            if len(path) > len(rule.via_ways):
                yield from ((*path, to) for to in onto if self._tail[to] == node)


def _connected(arcs: Ints, before: Ints, after: Ints, km: Floats) -> Bools:
    """For each link, whether it is part of a network that one can both enter and leave."""
    joins = np.zeros(len(km), np.bool_)
    if len(arcs):
        turns = csr_array((np.ones(len(before)), (before, after)), shape=(len(arcs),) * 2)
        _, part = connected_components(turns, connection="strong")
        part_km = np.bincount(part, km[arcs // 2])
        loops = np.bincount(part) > 1
        # With no round trip anywhere, as on a lone one-way street, every arc is as good.
        least_km = min(2 * _ISLAND_KM, part_km[loops].max() / 2) if loops.any() else 0.0
        kept = (part_km >= least_km) & (loops | ~loops.any())
        joins[arcs[kept[part]] // 2] = True
    return joins
