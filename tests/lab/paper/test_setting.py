from dataclasses import replace

import numpy as np
import pytest

from meek.coordinator.scheduling.policies.lattice import GLOBE, Area
from meek.lab.paper.setting import SWEEPS, Setting, generate


def test_the_default_is_the_papers_week():
    scenario = generate(Setting(), 1)
    assert [task.arrival for task in scenario.tasks] == [3600 * i for i in range(1, 169)]
    assert {task.duration_s for task in scenario.tasks} == {0.8 * 4 * 3600}
    assert {len(task.requires) for task in scenario.tasks} == {1}
    assert [len(phone.capabilities) for phone in scenario.phones] == [1, 1]
    assert scenario.phones[0].max_speed_kmh == pytest.approx(111.195, abs=1e-3)


def test_leads_and_windows_are_normal_with_the_papers_spread():
    tasks = generate(Setting(days=200, epsilon=0.1), 1).tasks
    for hours, mean in (
        (np.array([t.not_before - t.arrival for t in tasks]) / 3600, 24),
        (np.array([t.finish_by - t.not_before for t in tasks]) / 3600, 4),
    ):
        assert (hours.mean(), hours.std()) == pytest.approx((mean, 1), abs=0.05)


@pytest.mark.parametrize("own_window", [False, True])
def test_every_task_of_every_sweep_is_valid(own_window):
    for sweep in SWEEPS:
        for value in sweep.values:
            for task in generate(sweep.at(Setting(own_window=own_window), value), 2).tasks:
                assert task.arrival <= task.not_before <= task.start_by + 1e-6


def test_places_fill_an_area_across_the_antimeridian():
    lons = [t.place.lon for t in generate(Setting(area=Area(0, 175, 5, 185)), 0).tasks]
    assert all(175 <= abs(lon) <= 180 for lon in lons)
    assert min(lons) < 0 < max(lons)


def test_a_seed_fixes_the_tasks_whatever_the_fleet():
    tasks = generate(Setting(), 3).tasks
    assert tasks == generate(Setting(phones=9), 3).tasks != generate(Setting(), 4).tasks


def test_dealt_capabilities_cover_every_kind():
    phones = generate(Setting(phones=4, capabilities=4, dealt=True), 0).phones
    assert len({phone.capabilities for phone in phones}) == 4


def test_meek_is_held_to_the_papers_forecast():
    told = replace(Setting(), area=GLOBE, epsilon=0.3).forecast()
    assert (told.area, told.step_deg, told.tau) == (GLOBE, 1, 1)
    assert (told.lead_s, told.window_s, told.epsilon) == (86_400, 14_400, 0.3)
