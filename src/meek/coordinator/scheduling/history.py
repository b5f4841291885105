"""The tasks seen lately, rejected ones too: all that a policy may learn from."""

from collections import deque
from collections.abc import Iterable
from itertools import islice

import numpy as np

from meek.coordinator.scheduling.model import Task
from meek.travel.geo import Floats

CAPACITY = 5000


def figures_of(task: Task) -> tuple[float, ...]:
    """Its x, y and z, arrival, not_before, finish_by, duration_s and count of requirements."""
    times = (task.arrival, task.not_before, task.finish_by, task.duration_s)
    return (*task.place.xyz, *times, len(task.requires))


class History:
    """Policies keep no state of their own, so a restart or a quote cannot change a decision."""

    def __init__(self, tasks: Iterable[Task] = ()) -> None:
        self._tasks: deque[Task] = deque(maxlen=CAPACITY)
        self._figures = np.empty((0, 8))
        """Of the tasks that were latest when last asked for, newest first."""
        self._added_since = 0
        for task in tasks:
            self.add(task)

    def __len__(self) -> int:
        return len(self._tasks)

    def add(self, task: Task) -> None:
        """Each member of a team is a call on one phone, and so counts as a task."""
        self._tasks.extend(task.members)
        self._added_since += len(task.members)

    def latest(self, count: int) -> list[Task]:
        """Up to `count` tasks, newest first."""
        return list(islice(reversed(self._tasks), count))

    def latest_figures(self, count: int) -> Floats:
        """A row of `figures_of` for each of `latest(count)`. Only new tasks are read again."""
        count = min(count, len(self._tasks))
        known = max(0, count - self._added_since)
        if known > len(self._figures):
            known = 0
        if known < count:
            new = [figures_of(task) for task in self.latest(count - known)]
            self._figures, self._added_since = np.concatenate([new, self._figures[:known]]), 0
        return self._figures[:count]
