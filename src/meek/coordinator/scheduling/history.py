"""The tasks seen lately, rejected ones too: all that a policy may learn from."""

from collections import deque
from collections.abc import Iterable
from itertools import islice

from meek.coordinator.scheduling.model import Task

CAPACITY = 5000


class History:
    """Policies keep no state of their own, so a restart or a quote cannot change a decision."""

    def __init__(self, tasks: Iterable[Task] = ()) -> None:
        self._tasks: deque[Task] = deque(maxlen=CAPACITY)
        for task in tasks:
            self.add(task)

    def __len__(self) -> int:
        return len(self._tasks)

    def add(self, task: Task) -> None:
        """Each member of a team is a call on one phone, and so counts as a task."""
        self._tasks.extend(task.members)

    def latest(self, count: int) -> list[Task]:
        """Up to `count` tasks, newest first."""
        return list(islice(reversed(self._tasks), count))
