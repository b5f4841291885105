"""Fleets of other sizes. Each holds every smaller one, so a sweep adds phones and moves none."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import count, cycle

import numpy as np

from meek.coordinator.scheduling.model import Phone, Task

# Multiples of the mean number of tasks in progress.
_HEADROOM = (1.0, 1.5, 2.0, 3.0)


def likely_sizes(tasks: Sequence[Task]) -> list[int]:
    """From a fleet that could only just do the work if travel were free, to a roomy one."""
    opens = np.sort([max(task.arrival, task.not_before) for task in tasks])
    mean_s = float(np.mean([sum(m.duration_s for m in task.members) for task in tasks]))
    # The middle of the log, so that one mistyped date does not thin out the load.
    first, last = len(opens) // 20, len(opens) - 1 - len(opens) // 20
    span_s = float(opens[last] - opens[first]) + mean_s
    load = (last - first + 1) * mean_s / span_s if span_s else 0.0
    sizes: list[int] = []
    for headroom in _HEADROOM:
        sizes.append(max(round(load * headroom), max(sizes, default=0) + 1))
    return sizes


def usual_size(tasks: Sequence[Task]) -> int:
    """About twice the work in progress, and enough for the largest team."""
    return max(likely_sizes(tasks)[_HEADROOM.index(2.0)], *(len(task.members) for task in tasks))


def drawn_fleet(tasks: Sequence[Task], size: int, speed_kmh: float, seed: int) -> list[Phone]:
    """Phones at tasks' places, each with every capability that any task needs."""
    skills = frozenset().union(*(m.requires for task in tasks for m in task.members))
    return _added([Phone("", tasks[0].place, skills, speed_kmh)], tasks, size, seed)


def resized_fleet(
    phones: Sequence[Phone], tasks: Sequence[Task], size: int, seed: int
) -> list[Phone]:
    """Part of a fleet, or all of it and copies at tasks' places. The mix of kinds is kept."""
    totals = Counter(phone.capabilities for phone in phones)
    seen: Counter[frozenset[str]] = Counter()
    turn = {}
    for phone in phones:
        # Adams's apportionment: one of every kind comes before a second of any.
        total = totals[phone.capabilities]
        turn[phone.id] = (seen[phone.capabilities] / total, -total)
        seen[phone.capabilities] += 1
    ordered = sorted(phones, key=lambda phone: turn[phone.id])
    return ordered[:size] + _added(ordered, tasks, size - len(phones), seed)


def _added(models: Sequence[Phone], tasks: Sequence[Task], size: int, seed: int) -> list[Phone]:
    rng, taken = np.random.default_rng(seed), {phone.id for phone in models}
    names = (name for n in count() if (name := f"drawn{n:04}") not in taken)
    places = (tasks[int(rng.integers(len(tasks)))].place for _ in range(size))
    return [replace(m, id=next(names), place=place) for m, place in zip(cycle(models), places)]
