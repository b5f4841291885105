"""Meek's pruning, held against every gap measured to every point."""

import random
from dataclasses import replace

import numpy as np
import pytest

from meek.coordinator.scheduling.model import DISTANCE_TOLERANCE_KM
from meek.coordinator.scheduling.policies.coverage import Coverage, serves
from meek.coordinator.scheduling.policies.forecast import MeekSettings, forecast
from meek.coordinator.scheduling.policies.lattice import GLOBE, Area
from meek.coordinator.scheduling.policies.simple import greedy
from meek.coordinator.scheduling.schedule import Schedule
from meek.coordinator.scheduling.scheduler import Scheduler
from meek.travel.geo import Place, distances_km
from tests.scheduling.test_meek import AREAS, place_in, town


@pytest.mark.parametrize("seed", range(48))
def test_the_best_two_moves_are_those_of_an_exhaustive_search(seed, monkeypatch):
    rng, area = random.Random(seed), [*AREAS, GLOBE][seed % 4]
    fleet, tasks = town(rng, area, rng.choice([30, 300]))
    if area is GLOBE:
        fleet = [replace(phone, max_speed_kmh=rng.choice([3e3, 3e4, 1e6])) for phone in fleet]
    if seed % 3 == 0:  # shared stations make ties
        fleet = [replace(phone, place=fleet[i // 3].place) for i, phone in enumerate(fleet)]
    if seed % 5 == 0:  # a crowd overflows its tiles' lists, and a stray is too far to count
        spot = Area(area.south, area.west, area.south + 0.01, area.west + 0.01)
        fleet[::2] = [replace(phone, place=place_in(spot, rng)) for phone in fleet[::2]]
        fleet[1] = replace(fleet[1], place=Place(-47.6, 57.7), max_speed_kmh=1e5)
    if seed % 7 == 0:
        monkeypatch.setattr("meek.coordinator.scheduling.policies.coverage._BLOCK_CELLS", 20)
    scheduler = Scheduler(Schedule(fleet), greedy)
    for task in tasks:
        scheduler.schedule.adopt(scheduler.decide(task, task.arrival).plans)
    choice = scheduler.consider(task, task.arrival).choice
    times = {"lead_s": rng.choice([0, 1500]), "window_s": rng.choice([900, 6000]), "epsilon": 0.3}
    points = rng.choice([1, 30, 1024, 1024, 3000])
    coming, now = forecast(MeekSettings(area, points, **times), choice), choice.now

    gaps, zero = scheduler.schedule.gaps, np.zeros(1)
    in_time = scheduler.schedule.takes_work & serves(gaps, zero, zero, now, coming)
    gaps = gaps.take(in_time.nonzero()[0])
    points, wide = coming.lattice.points[:, coming.lattice.counted], gaps.across()
    move = distances_km(wide.origin, points)
    km = np.where(serves(wide, move, distances_km(wide.target, points), now, coming), move, np.inf)
    assert np.isfinite(km).any()

    index = np.arange(len(km))
    at_stake = index % rng.choice([1, 3]) == 0
    coverage = Coverage(gaps, at_stake, now, coming)
    demands = np.array([index >= 0, index % 7 == 0, index == 0, index < 0])
    for members, *cover in zip(demands, *coverage.among(demands), strict=True):
        best_km, second_km, best_gap = cover
        best, second = np.sort(np.vstack([km[members], np.full((2, km.shape[1]), np.inf)]), 0)[:2]
        assert best_km == pytest.approx(best, rel=0, abs=DISTANCE_TOLERANCE_KM)
        served = np.isfinite(best)
        assert (best_gap[~served] == -1).all()
        assert members[best_gap[served]].all()
        assert (km[best_gap[served], served] == best_km[served]).all()
        needed = served & at_stake[best_gap]
        assert second_km[needed] == pytest.approx(second[needed], rel=0, abs=DISTANCE_TOLERANCE_KM)
