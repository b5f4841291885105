from dataclasses import replace

import pytest

from meek.coordinator.scheduling.model import Phone, Task
from meek.coordinator.scheduling.policies.simple import greedy
from meek.lab.outcomes import measure
from meek.lab.scenario import Scenario
from meek.lab.simulate import simulate
from meek.lab.town import START, Town
from meek.protocol.errors import MeekError
from meek.travel.geo import Place
from tests.support.maps import place, river

pytest.importorskip("vroom")

from meek.lab.compare import hindsight as module
from meek.lab.compare.hindsight import hindsight

HERE, AID = Place(0, 0), frozenset({"aid"})
PHONE = Phone("p", HERE, AID, 60)


def task(name, at_s, duration_s, place=HERE, requires=AID):
    at = START + at_s
    return Task(name, at, place, requires, duration_s, at, at + duration_s + 60)


def accepted(phones, *tasks):
    return [o.task.id for o in hindsight(Scenario(phones, list(tasks))) if o.phone]


def test_a_phone_sets_out_before_the_call_comes():
    tasks = [task("near", 0, 60), task("far", 3600, 60, Place(0, 0.2))]
    assert accepted([PHONE], *tasks) == ["near", "far"]
    assert simulate(Scenario([PHONE], tasks), greedy)[1].reason == "too_far"


def test_it_keeps_to_capabilities_speeds_and_shifts():
    far = Place(0, 0.5)
    tasks = [
        task("fire", 0, 60, requires=frozenset({"fire"})),
        task("any", 0, 60, requires=frozenset()),
        task("far", 600, 60, far),
        task("next year", 4e7, 60),
    ]
    assert accepted([PHONE], *tasks) == ["any", "next year"]
    assert accepted([replace(PHONE, max_speed_kmh=600)], *tasks) == ["any", "far", "next year"]
    assert accepted([replace(PHONE, available_until=START + 100)], *tasks) == ["any"]
    assert accepted([replace(PHONE, available_until=0)], *tasks) == []


def test_a_long_and_wide_log_does_not_overflow_vrooms_sums():
    tasks = [task(f"t{i}", i * 4e6, 60, Place(0, i % 2 * 170)) for i in range(120)]
    assert len(accepted([replace(PHONE, max_speed_kmh=0.01)], *tasks)) == 60


def test_stretches_join_into_one_plan_that_beats_greedy(monkeypatch):
    monkeypatch.setattr(module, "STRETCH", 20)
    monkeypatch.setattr(module, "LOOK_AHEAD", 15)
    town = Town().scenario(5, 14, 10)
    town.phones[0] = replace(town.phones[0], max_speed_kmh=47.5)
    assert len(town.tasks) > 100
    assert measure(hindsight(town)).accepted > measure(simulate(town, greedy)).accepted


def test_a_plan_that_fails_the_audit_is_refused(monkeypatch):
    monkeypatch.setattr(module, "_solve", lambda jobs, fleet, _: [(fleet[0], j, 0) for j in jobs])
    with pytest.raises(MeekError, match="criterion 4"):
        accepted([PHONE], task("a", 0, 60), task("b", 0, 60))


def test_on_a_map_it_books_only_what_the_roads_allow(tmp_path):
    """Across the river is 24 s in a straight line, and five minutes by road."""
    phone = replace(PHONE, place=place(1500, 0))
    tasks = [task("across", 0, 60, place(1500, 400)), task("later", 600, 60, place(1500, 400))]
    assert accepted([phone], *tasks) == ["across", "later"]
    outcomes = hindsight(Scenario([phone], tasks), river().roads(tmp_path))
    assert [outcome.phone for outcome in outcomes] == [None, "p"]
    assert outcomes[1].move_km == pytest.approx(3.4, abs=0.01)
