"""What is kept of searches, within a budget of memory.

The latest are kept whole. A phone on its way asks for the trip to the same task again and again,
and there is no room for a search to each task, so of those only the roads along the way are kept.
"""

from collections import OrderedDict
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from meek.travel.geo import Floats
from meek.travel.roads.links import Ints

_OVERHEAD_BYTES = 1024
_KEPT_LINKS = 2_000_000


class _Search(NamedTuple):
    within_s: float
    labels: Floats
    states: Ints | None
    """Those that the labels belong to, in order; None for all."""

    @property
    def bytes(self) -> int:
        return _OVERHEAD_BYTES + len(self.labels) * (8 if self.states is None else 12)


class Searches:
    def __init__(self, most_bytes: int) -> None:
        self._kept: OrderedDict[Hashable, _Search] = OrderedDict()
        self._spare_bytes = most_bytes

    def within_s(self, key: Hashable) -> float:
        return self._kept[key].within_s if key in self._kept else -1.0

    def add(self, key: Hashable, within_s: float, labels: Floats) -> None:
        search, reached = _Search(within_s, labels, None), labels < np.inf
        if np.count_nonzero(reached) < len(labels) / 2:
            reached[-1] = True  # so that every state has one at or after it
            search = _Search(within_s, labels[reached], np.flatnonzero(reached).astype(np.int32))
        if old := self._kept.pop(key, None):
            self._spare_bytes += old.bytes
        self._spare_bytes -= search.bytes
        while self._spare_bytes < 0 and self._kept:
            self._spare_bytes += self._kept.popitem(last=False)[1].bytes
        self._kept[key] = search

    def labels(self, key: Hashable, states: Ints) -> Floats:
        self._kept.move_to_end(key)
        _, labels, known = self._kept[key]
        if known is None:
            return labels[states]
        index = known.searchsorted(states)
        return np.where(known[index] == states, labels[index], np.inf)


class Corridors:
    """For each target, the labels of both arcs of each link along the ways there."""

    def __init__(self) -> None:
        self._kept: OrderedDict[Hashable, tuple[Ints, Floats]] = OrderedDict()
        self._links = 0

    def add(self, target: Hashable, links: Ints, labels: Floats) -> None:
        old_links, old_labels = self._kept.pop(target, (links[:0], labels[:0]))
        links, first = np.unique(np.concatenate([links, old_links]), return_index=True)
        self._kept[target] = links, np.concatenate([labels, old_labels])[first]
        self._links += len(links) - len(old_links)
        while self._links > _KEPT_LINKS:
            self._links -= len(self._kept.popitem(last=False)[1][0])

    def labels(self, target: Hashable, link: int) -> list[float] | None:
        if target not in self._kept:
            return None
        self._kept.move_to_end(target)
        links, labels = self._kept[target]
        index = links.searchsorted(link)
        return labels[index].tolist() if index < len(links) and links[index] == link else None
