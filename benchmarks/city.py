"""The benchmarks' load: a 30 km city with four skills, and a mix of urgent and planned work."""

import random
from collections.abc import Iterator

from meek.coordinator.scheduling.model import Phone, Task
from meek.coordinator.scheduling.policies.simple import greedy
from meek.coordinator.scheduling.schedule import Schedule
from meek.coordinator.scheduling.scheduler import Scheduler
from meek.travel.geo import Place

NOW = 1_799_139_600.0
SKILLS = ("aid", "medic", "fire", "rescue")


def _place(rng: random.Random) -> Place:
    return Place(round(rng.uniform(47.48, 47.75), 5), round(rng.uniform(-122.52, -122.12), 5))


def phones(count: int) -> list[Phone]:
    rng = random.Random(1)
    return [
        Phone(f"p{i:05}", _place(rng), frozenset(rng.sample(SKILLS, rng.randint(1, 3))), 30.0)
        for i in range(count)
    ]


def tasks(now: float = NOW, seed: int = 2, horizon_h: float = 6) -> Iterator[Task]:
    """A third must be reached in 15 minutes; the rest have two hours, from up to `horizon_h` on."""
    rng = random.Random(seed)
    for number in range(10**9):
        urgent, duration_s = rng.random() < 1 / 3, rng.choice([1200.0, 1800.0, 2400.0])
        opens = now if urgent else now + round(rng.uniform(0, horizon_h * 3600))
        closes = opens + duration_s + (900 if urgent else 7200)
        needs = frozenset([rng.choice(SKILLS)])
        yield Task(f"t{seed}-{number}", now, _place(rng), needs, duration_s, opens, closes)


def busy(count: int, open_tasks: int) -> Scheduler:
    scheduler, booked = Scheduler(Schedule(phones(count)), greedy), 0
    for task in tasks():
        if plans := scheduler.decide(task, NOW).plans:
            scheduler.schedule.adopt(plans)
            booked += 1
        scheduler.history.add(task)
        if booked == open_tasks:
            break
    return scheduler
