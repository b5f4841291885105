"""The latest searches, within a budget of memory.

Every report of a phone on its way asks for the trip to the same task again. Such a search reaches
little of the map, and only that part is kept, so that there is room for one to each task.
"""

from collections import OrderedDict
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from meek.travel.geo import Floats
from meek.travel.roads.links import Ints

_OVERHEAD_BYTES = 1024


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
