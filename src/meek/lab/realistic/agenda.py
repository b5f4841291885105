"""Simulated time: what is to happen, in order."""

import heapq
import itertools
import math
from collections.abc import Callable

Action = Callable[[], object]


class Agenda:
    def __init__(self, now: float) -> None:
        self.now = now
        self._due: list[tuple[float, int, Action]] = []
        self._order = itertools.count()

    def at(self, when: float, action: Action) -> None:
        """What is due at one moment happens in the order in which it was put down."""
        if when < math.inf:
            heapq.heappush(self._due, (max(when, self.now), next(self._order), action))

    def step(self) -> bool:
        """Do the next thing. False if nothing is left."""
        if not self._due:
            return False
        self.now, _, action = heapq.heappop(self._due)
        action()
        return True


class Alarm:
    """Rings once, at the time to which it was last set."""

    def __init__(self, agenda: Agenda, action: Action) -> None:
        self._agenda, self._action = agenda, action
        self._when = math.inf

    def set(self, when: float) -> None:
        if when != self._when:
            self._when = when
            self._agenda.at(when, lambda: self._ring(when))

    def _ring(self, when: float) -> None:
        if when == self._when:
            self._when = math.inf
            self._action()
