import random

from meek.coordinator.scheduling.history import CAPACITY, History, figures_of
from meek.coordinator.scheduling.model import Task
from meek.travel.geo import Place


def test_figures_are_those_of_the_latest_tasks_whatever_was_asked_before():
    rng, history = random.Random(0), History()
    for _ in range(300):
        for _ in range(rng.choice([0, 0, 1, 1, 3, 120])):
            task = Task("t", rng.random(), Place(47.6, -122.3), frozenset("a"), 60, 0, 900)
            history.add(Task.of_team([task] * rng.choice([1, 1, 2])))
        count = rng.choice([0, 1, 5, 50, 50, 50])
        expected = [list(figures_of(task)) for task in history.latest(count)]
        assert history.latest_figures(count).tolist() == expected
    assert len(history) == CAPACITY
