"""Meek's pruning, held against every gap measured to every point."""

import random
from dataclasses import replace

import numpy as np
import pytest

from meek.coordinator.scheduling.model import DISTANCE_TOLERANCE_KM
from meek.coordinator.scheduling.policies.coverage import Coverage, serves
from meek.coordinator.scheduling.policies.forecast import MeekSettings, forecast
from meek.coordinator.scheduling.policies.greedy import greedy
from meek.coordinator.scheduling.policies.lattice import GLOBE
from meek.coordinator.scheduling.schedule import Schedule
from meek.coordinator.scheduling.scheduler import Scheduler
from meek.travel.geo import distances_km
from tests.scheduling.test_meek import AREAS, town


@pytest.mark.parametrize("seed", range(24))
def test_the_best_two_moves_are_those_of_an_exhaustive_search(seed):
    rng, area = random.Random(seed), [*AREAS, GLOBE][seed % 4]
    fleet, tasks = town(rng, area, rng.choice([30, 300]))
    if area is GLOBE:
        fleet = [replace(phone, max_speed_kmh=rng.choice([3e3, 3e4, 1e6])) for phone in fleet]
    if seed % 3 == 0:  # shared stations make ties
        fleet = [replace(phone, place=fleet[i // 3].place) for i, phone in enumerate(fleet)]
    scheduler = Scheduler(Schedule(fleet), greedy)
    for task in tasks:
        scheduler.schedule.adopt(scheduler.decide(task, task.arrival).plans)
    choice = scheduler.consider(task, task.arrival).choice
    times = {"lead_s": rng.choice([0, 1500]), "window_s": rng.choice([900, 6000]), "epsilon": 0.3}
    coming, now = forecast(MeekSettings(area, **times), choice), choice.now

    gaps, zero = scheduler.schedule.gaps, np.zeros(1)
    in_time = scheduler.schedule.takes_work & serves(gaps, zero, zero, now, coming)
    gaps = gaps.take(in_time.nonzero()[0])
    points, wide = coming.lattice.points[:, coming.lattice.counted], gaps.across()
    move = distances_km(wide.origin, points)
    km = np.where(serves(wide, move, distances_km(wide.target, points), now, coming), move, np.inf)
    assert np.isfinite(km).any()

    coverage = Coverage(gaps, now, coming)
    for members in (np.arange(len(km)), np.arange(0, len(km), 7), np.arange(1), np.arange(0)):
        cover = coverage.among(members)
        best, second = np.sort(np.vstack([km[members], np.full((2, km.shape[1]), np.inf)]), 0)[:2]
        assert cover.best_km == pytest.approx(best, rel=0, abs=DISTANCE_TOLERANCE_KM)
        assert cover.second_km == pytest.approx(second, rel=0, abs=DISTANCE_TOLERANCE_KM)
        served = np.isfinite(best)
        assert (cover.best_gap[~served] == -1).all()
        assert (km[cover.best_gap[served], served] == cover.best_km[served]).all()
