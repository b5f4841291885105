import random
from dataclasses import replace

import numpy as np
import pytest

from meek.coordinator.scheduling.model import Phone, Task
from meek.coordinator.scheduling.policies.forecast import MeekSettings, forecast
from meek.coordinator.scheduling.policies.lattice import GLOBE, Area, lattice_over
from meek.coordinator.scheduling.policies.meek import Meek
from meek.coordinator.scheduling.policies.plain_meek import PlainMeek
from meek.coordinator.scheduling.policies.simple import greedy
from meek.coordinator.scheduling.schedule import Schedule
from meek.coordinator.scheduling.scheduler import Scheduler
from meek.travel.geo import Place, degrees, vectors
from tests.scheduling import literal

AREAS = [
    Area(47.5, -122.45, 47.7, -122.2),
    Area(-17.1, 179.9, -16.9, 180.1),
    Area(89.8, -170.0, 90.0, 170.0),
]


def place_in(area, rng):
    # A margin, so that some phones stand outside the lattice.
    lat = min(90, rng.uniform(area.south - 0.05, area.north + 0.05))
    return Place(lat, (rng.uniform(area.west, area.east) + 180) % 360 - 180)


def town(rng, area, phones):
    fleet = [
        Phone(
            f"p{i:02}",
            place_in(area, rng),
            frozenset(rng.sample("abcd", rng.randint(1, 4))),
            rng.choice([15, 30, 80]),
            rng.choice([np.inf, np.inf, 9000.0]),
        )
        for i in range(phones)
    ]
    tasks, now = [], 0.0
    for i in range(max(12, 2 * phones)):
        now += rng.expovariate(phones / 1500)
        opens, duration = now + rng.choice([0, 0, 3000]), rng.choice([0, 300, 1500])
        needs = frozenset(rng.sample("abcd", rng.randint(0, 2)))
        closes = opens + duration + rng.choice([600, 1800, 7200])
        tasks.append(Task(f"t{i}", now, place_in(area, rng), needs, duration, opens, closes))
    return fleet, tasks


def assert_as_literal(scheduler, task, future, tau, nobody_km):
    decision = scheduler.decide(task, task.arrival)
    slot = decision.slot
    fleet, job = literal.responders(scheduler.schedule), literal.job_of(task)
    ready_at = task.arrival + scheduler.turnout_s
    if slot is None:
        assert not literal.options(fleet, job, ready_at)
        return decision
    pick, _ = literal.meek(fleet, job, future, tau, ready_at, nobody_km)
    assert (slot.phone, slot.position) == (pick.phone, pick.position)
    assert slot.start == pytest.approx(pick.start, abs=1e-5)
    return decision


@pytest.mark.parametrize("seed", range(48))
def test_the_fast_meek_decides_as_the_papers_three_steps(seed):
    rng = random.Random(seed)
    area, tau, step = AREAS[seed % 3], seed % 4, 20.0 if seed % 3 == 2 else 0.025
    if seed % 3 == 2:
        area = Area(70.0, -180.0, 90.0, 180.0) if seed % 2 else Area(89.8, 0.0, 90.0, 0.2)
        step = 10.0 if seed % 2 else 0.05
    lead, window, epsilon = (
        rng.choice([0, 2000]),
        rng.choice([1500, 6000]),
        rng.choice([0, 0.5, 0.8]),
    )
    settings = MeekSettings(area, 0, step, lead, window, epsilon, tau)
    lats = np.linspace(area.south, area.north, round((area.north - area.south) / step) + 1)
    lons = np.linspace(area.west, area.east, round((area.east - area.west) / step) + 1)
    lat, lon = (axis.ravel() for axis in np.meshgrid(lats, lons))
    diagonal = literal.km(area.south, area.west, lat, lon).max()
    fleet, tasks = town(rng, AREAS[seed % 3], rng.randint(2, 7))
    scheduler = Scheduler(Schedule(fleet), Meek(settings), turnout_s=rng.choice([0, 60]))
    for task in tasks:
        opens = task.arrival + lead
        future = literal.Job(lat, lon, None, epsilon * window, opens, opens + window)
        scheduler.schedule.adopt(assert_as_literal(scheduler, task, future, tau, diagonal).plans)


@pytest.mark.parametrize("seed", range(6))
def test_pruning_changes_nothing_in_a_crowded_town_with_unset_settings(seed):
    fleet, tasks = town(random.Random(seed), AREAS[seed % 2], 40)
    scheduler = Scheduler(Schedule(fleet), Meek())
    for number, task in enumerate(tasks):
        decision = scheduler.decide(task, task.arrival)
        if decision.slot and number >= len(tasks) - 2:
            next_task = forecast(MeekSettings(), scheduler.consider(task, task.arrival).choice)
            lattice = next_task.lattice
            lat, lon = degrees(lattice.points[:, lattice.counted])
            future = literal.Job(
                lat, lon, None, next_task.duration_s, next_task.not_before, next_task.finish_by
            )
            assert_as_literal(scheduler, task, future, next_task.tau, lattice.diagonal_km)
        scheduler.schedule.adopt(decision.plans)
        scheduler.history.add(task)


def test_the_plain_meek_decides_as_the_fast_one():
    assert sum(map(choices_unlike_greedy, range(8))) >= 8


def choices_unlike_greedy(seed):
    rng = random.Random(seed)
    fleet, tasks = town(rng, AREAS[seed % 2], 4)
    fleet[0] = replace(fleet[0], available_from=900.0)
    settings = MeekSettings(points=12, tau=[None, 0, 1, 2][seed // 2])
    schedule = Schedule(fleet)
    scheduler, unlike_greedy = Scheduler(schedule, Meek(settings), rng.choice([0, 60])), 0
    for task in tasks:
        case = scheduler.consider(task, task.arrival)
        decision = case.decide()
        if decision.slot:
            fast = decision.slot.because("")
            assert case.decide(PlainMeek(settings)).slot == fast
            unlike_greedy += case.decide(greedy).slot.because("") != fast
        schedule.adopt(decision.plans)
        scheduler.history.add(task)
    return unlike_greedy


def test_meek_spares_the_only_medic_where_greedy_spends_it():
    here = Place(47.6, -122.3)
    fleet = [
        Phone("medic", here, frozenset({"aid", "medic"}), 30),
        Phone("volunteer", Place(47.61, -122.3), frozenset({"aid"}), 30),
    ]
    task = Task("t", 0, here, frozenset({"aid"}), 1800, 0, 2700)
    assert Scheduler(Schedule(fleet), greedy).decide(task, 0).slot.phone == "medic"
    assert Scheduler(Schedule(fleet), Meek()).decide(task, 0).slot.phone == "volunteer"


def test_the_papers_lattice_has_every_whole_degree():
    lattice = lattice_over(GLOBE, 0, 1.0)
    assert lattice.counted.sum() == 65_341
    assert lattice.diagonal_km == pytest.approx(20_015.1, abs=0.1)


def test_an_unset_area_crosses_the_antimeridian_and_ignores_a_mistyped_place():
    area = Area.around(vectors([-17, -17.1, -16.9, -17, 40], [179.9, -179.9, 179.95, -179.95, 10]))
    assert (area.south, area.north) == pytest.approx((-17.1, -16.9))
    assert area.east - area.west == pytest.approx(0.2)


def test_an_unset_tau_follows_the_tasks_but_stays_affordable():
    rng, here = random.Random(0), Place(47.6, -122.3)
    skills = [f"s{i}" for i in range(40)]
    task = Task("t", 0, here, frozenset(skills[:3]), 60, 0, 900)

    def tau(extra):
        kits = (frozenset({*skills[:3], *rng.sample(skills, extra)}) for _ in range(30))
        schedule = Schedule(Phone(f"p{i}", here, kit, 30) for i, kit in enumerate(kits))
        return forecast(MeekSettings(), Scheduler(schedule, greedy).consider(task, 0).choice).tau

    assert (tau(0), tau(20)) == (3, 1)


def test_decisions_do_not_depend_on_the_order_in_which_phones_enrolled():
    fleet, tasks = town(random.Random(1), AREAS[0], 12)
    fleet = [replace(phone, place=fleet[i // 3].place) for i, phone in enumerate(fleet)]

    def picks(phones):
        scheduler = Scheduler(Schedule(phones), Meek())
        for task in tasks:
            decision = scheduler.decide(task, task.arrival)
            scheduler.schedule.adopt(decision.plans)
            if slot := decision.slot:
                yield slot.phone, slot.start

    assert list(picks(fleet)) == list(picks(fleet[::-1]))
