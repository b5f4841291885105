"""Meek on a map is held to the paper's steps, and every policy to the roads' own times."""

import random
from dataclasses import replace

import numpy as np
import pytest

from meek.coordinator.scheduling.model import Booking, Phone, Task
from meek.coordinator.scheduling.policies import BUILT_IN
from meek.coordinator.scheduling.policies.forecast import MeekSettings, forecast
from meek.coordinator.scheduling.policies.meek_by_road import NOBODY_DIAGONALS, expected_road_costs
from meek.coordinator.scheduling.schedule import Schedule
from meek.coordinator.scheduling.scheduler import Scheduler
from meek.lab.town_map import TownMap
from meek.travel.geo import distances_km
from meek.travel.roads import load_roads
from tests.support.maps import ORIGIN, place

NOW = 1_799_139_600.0


@pytest.fixture(scope="module")
def roads(tmp_path_factory):
    pytest.importorskip("osmium", reason="the roads extra is not installed")
    path = tmp_path_factory.mktemp("town") / "town.map"
    TownMap(ORIGIN, blocks=6).build(path)
    return load_roads(path)


def somewhere(rng):
    return place(rng.uniform(-2600, 2600), rng.uniform(-2600, 2600))


def busy(roads, policy, rng, phones, tasks):
    fleet = [
        Phone(f"p{n}", somewhere(rng), frozenset(rng.sample("abc", 2)), rng.choice([20.0, 90.0]))
        for n in range(phones)
    ]
    fleet = [replace(phone, mode=rng.choice(["car", "car", "bike"])) for phone in fleet]
    scheduler = Scheduler(Schedule(fleet, roads), policy)
    for number in range(tasks):
        task = call(rng, number)
        scheduler.schedule.adopt(scheduler.decide(task, NOW).plans)
        scheduler.history.add(task)
    return scheduler


def call(rng, number):
    opens, needs = NOW + rng.choice([0, 600, 1500]), frozenset(rng.choice("abc"))
    return Task(f"t{number}", NOW, somewhere(rng), needs, 300.0, opens, opens + 1500)


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_booking_leaves_time_for_the_road(roads, name):
    schedule = busy(roads, BUILT_IN[name], random.Random(1), 6, 40).schedule
    assert sum(len(plan.bookings) for plan in schedule.plans.values()) > 10
    for plan in schedule.plans.values():
        at, free_at = plan.phone.place, NOW
        for booking in plan.bookings:
            trip = roads.trip(at, booking.task.place, plan.phone.pace)
            assert free_at + trip.time_s <= booking.start + 1e-3
            at, free_at = booking.task.place, booking.end


def greedy_km(roads, plans, points, coming):
    """For each point, the shortest move of any gap that can serve it."""
    best = np.full(points.shape[1], NOBODY_DIAGONALS * coming.lattice.diagonal_km)
    for plan in plans:
        at, free_at, pace = plan.phone.place, NOW, plan.phone.pace
        zones = roads.zones(pace.mode)
        for booking in [*plan.bookings, None]:
            origin = np.array([at.xyz]).T
            km = distances_km(points, at.xyz) * zones.stretch[zones.of(origin), zones.of(points)]
            start = np.maximum(
                free_at + roads.estimates_s(origin, points, pace)[0], coming.not_before
            )
            end = start + coming.duration_s
            fits = end <= coming.finish_by
            if booking:
                at, free_at = booking.task.place, booking.end
                onward_s = roads.estimates_s(points, np.array([at.xyz]).T, pace)[:, 0]
                fits &= end + onward_s <= booking.start
            best = np.where(fits, np.minimum(best, km), best)
    return best


@pytest.mark.parametrize(("seed", "phones"), [(0, 3), (1, 8), (2, 24)])
def test_meek_costs_are_those_of_rerunning_greedy_for_each_slot(roads, seed, phones):
    rng = random.Random(seed)
    scheduler = busy(roads, BUILT_IN["greedy"], rng, phones, phones)
    task = replace(call(rng, 99), requires=frozenset(), finish_by=NOW + 5000)
    choice = scheduler.consider(task, NOW).choice
    coming = forecast(MeekSettings(points=100, tau=1), choice)
    points, expected = coming.lattice.points[:, coming.lattice.counted], []
    for slot in choice.slots:
        plans = dict(choice.plans)
        plans[slot.phone] = plans[slot.phone].with_booking(Booking(task, slot.start), slot.position)
        skills = set().union(*(plan.phone.capabilities for plan in plans.values()))
        able = ([p for p in plans.values() if skill in p.phone.capabilities] for skill in skills)
        expected.append(np.mean([greedy_km(roads, some, points, coming) for some in able]))
    assert np.ptp(expected) > 0.005
    np.testing.assert_allclose(expected_road_costs(choice, coming), expected, rtol=1e-6)
